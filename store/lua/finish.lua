-- Record the outcome of the attempt that holds the lease. ARGV: id, token, state, then fields.
local id, token, state = ARGV[1], ARGV[2], ARGV[3]
if not holds_lease(id, token) then return 0 end

local key = job_key(id)
local bytes = 0
for index = 5, #ARGV, 2 do bytes = bytes + #ARGV[index] end
drop_lease(id)
redis.call('HSET', key, unpack(ARGV, 4))
redis.call('HINCRBY', key, 'bytes', bytes)
redis.call('HINCRBY', usage_key(redis.call('HGET', key, 'owner')), 'bytes', bytes)
end_job(id, state)
return 1
