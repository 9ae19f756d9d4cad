local id, owner = unpack(ARGV)
local found, state = unpack(redis.call('HMGET', job_key(id), 'owner', 'state'))
if found == owner and (state == 'queued' or state == 'running') then end_job(id, 'cancelled') end
