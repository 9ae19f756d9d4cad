-- Say that a worker serves a queue for the next `lifetime` milliseconds.
local queue, name, lifetime = unpack(ARGV)
local key = 'tb:workers:' .. queue
redis.call('ZREM', key, name)
redis.call('ZREMRANGEBYSCORE', key, '-inf', now)
if tonumber(lifetime) > 0 then redis.call('ZADD', key, now + lifetime, name) end
