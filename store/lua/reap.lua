-- Take back jobs whose lease ran out, find queued jobs whose message has gone, and remove what has
-- expired. Returns the ticket and the jobs to publish. ARGV: lease, attempts, grace, the queues.
local lease, max_attempts, grace = tonumber(ARGV[1]), ARGV[2], tonumber(ARGV[3])
local AT_ONCE = 500
local publish = {}

local function due(key, time)
  return redis.call('ZRANGEBYSCORE', key, '-inf', time, 'LIMIT', 0, AT_ONCE)
end

for _, id in ipairs(due('tb:expiry:jobs', now)) do remove_job(id) end
for _, id in ipairs(due('tb:expiry:datasets', now)) do
  if tonumber(redis.call('HGET', dataset_key(id), 'pins') or 0) > 0 then
    -- The end of the last job that uses it sets its expiry again.
    redis.call('ZREM', 'tb:expiry:datasets', id)
  else
    remove_dataset(id)
  end
end

if redis.call('EXISTS', 'tb:leases') == 1 then
  local last, resumed = unpack(redis.call('HMGET', 'tb:reaper', 'last', 'resumed'))
  -- After a silence the store may have been down, when no worker could renew. Give them a lease.
  if now - (last or 0) > lease / 2 then resumed = now end
  redis.call('DEL', 'tb:reaper')
  redis.call('HSET', 'tb:reaper', 'last', now, 'resumed', resumed)
  if now - resumed >= lease then
    for _, id in ipairs(due('tb:leases', now)) do
      local queue = take_back(id, 'lease_expired', max_attempts)
      if queue then publish[#publish + 1] = {id, queue} end
    end
  end
end

-- Queues are first in, first out, and a message's id ends in the time at which it was due. So a
-- queued job that is older than the oldest message has none, however long the backlog is.
for index = 4, #ARGV do
  local queue = ARGV[index]
  local oldest = redis.call('LINDEX', 'tb:messages:' .. queue, -1)
  local ticket = oldest and tonumber(string.match(oldest, '"job_%x+@(%d+)"')) or now
  for _, id in ipairs(due('tb:queued:' .. queue, ticket - grace)) do
    redis.call('ZREM', 'tb:queued:' .. queue, id)
    redis.call('ZADD', 'tb:queued:' .. queue, now, id)
    publish[#publish + 1] = {id, queue}
  end
end
return {now, publish}
