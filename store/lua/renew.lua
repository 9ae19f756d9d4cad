-- Report progress and keep the lease. Returns 0 once the job has been cancelled or taken back.
local id, token, lease, fraction, message = unpack(ARGV)
if not holds_lease(id, token) then return 0 end

-- Most calls only ask whether to go on; those write nothing, and so cost no fsync.
if fraction or redis.call('ZSCORE', 'tb:leases', id) - now < 0.8 * lease then
  redis.call('ZREM', 'tb:leases', id)
  redis.call('ZADD', 'tb:leases', now + lease, id)
end
if fraction then
  redis.call('HSET', job_key(id), 'fraction', fraction, 'message', message)
  redis.call('PUBLISH', 'tb:events', id .. ' moved')
end
return 1
