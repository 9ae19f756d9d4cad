-- Hand a running job back. Returns its queue and ticket if it must be published again.
local id, token, cause, max_attempts = unpack(ARGV)
if not holds_lease(id, token) then return nil end
local queue = take_back(id, cause, max_attempts)
return queue and {queue, now}
