-- A batch and the states of its jobs, at one instant.
local id, owner = unpack(ARGV)
local found, format, created, jobs = unpack(redis.call(
  'HMGET', 'tb:batch:' .. id, 'owner', 'format', 'created_at', 'jobs'))
if found ~= owner then return nil end
local states = {}
for job in words(jobs) do
  states[#states + 1] = redis.call('HGET', job_key(job), 'state') or 'deleted'
end
return {format, created, jobs, states}
