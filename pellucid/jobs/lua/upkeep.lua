-- What time does to jobs.

local BATCH = 200
-- With no reaping for this long, Redis was away, and workers could not renew their leases.
local OUTAGE_MILLISECONDS = 3000
local GRACE_MILLISECONDS = 2000

local function forgive_outage()
  local last = tonumber(call('GET', 'reaped') or now)
  if now - last > OUTAGE_MILLISECONDS then
    for _, id in ipairs(call('ZRANGEBYSCORE', 'leases', '(0', now + GRACE_MILLISECONDS)) do
      call('ZADD', 'leases', now + GRACE_MILLISECONDS, id)
    end
  end
  call('SET', 'reaped', now, 'XX')
end

local function each_due(schedule, action)
  for _, id in ipairs(due(schedule, BATCH)) do
    local job = find(id)
    if job then action(job) else call('ZREM', schedule, id) end
  end
end

function operations.reap()
  -- A full Redis lets a script write once it has begun with a removal, and expiry must work then above all.
  call('ZREM', 'leases', '')
  call('SET', 'reaped', now, 'NX')
  forgive_outage()
  local retried, lost = {}, {}
  each_due('deadlines', function(job) conclude(job, 'failed', 'error', ERRORS.deadline) end)
  each_due('leases', function(job)
    if tonumber(job.attempts) >= MOST_ATTEMPTS then
      conclude(job, 'failed', 'error', ERRORS.worker_lost)
      lost[#lost + 1] = job.parent or job.id
    else
      requeue(job, 'Its worker died.')
      count('retries')
      retried[#retried + 1] = job.parent or job.id
    end
  end)
  each_due('expiries', erase)
  local live = live_workers()
  for _, name in ipairs(call('HKEYS', 'workers')) do
    if not live[name] then call('HDEL', 'workers', name) end
  end
  return {retried = retried, lost = lost, wake = needs_waking()}
end

function operations.trash()
  return {ids = due('trash', BATCH)}
end

function operations.emptied(args)
  call('ZREM', 'trash', args.id)
  return {}
end

-- Whether a job was deleted since the last time that this said so, at most once in a period.
function operations.take_deletions(args)
  if call('EXISTS', 'compacted') == 1 or call('DEL', 'deleted') == 0 then return {} end
  call('SET', 'compacted', 1, 'PX', args.period)
  return {deleted = true}
end

-- Taken webhooks fall due again, in case the taker dies.
function operations.take_webhooks(args)
  local jobs = {}
  for _, id in ipairs(due('webhooks', args.most)) do
    local job = find(id)
    if job then call('ZADD', 'webhooks', now + args.lease, id) else call('ZREM', 'webhooks', id) end
    if job then jobs[#jobs + 1] = job end
  end
  return {jobs = jobs}
end

function operations.settle_webhook(args)
  local job = find(args.id)
  if not job or job.callback ~= 'pending' then return {} end
  call('ZREM', 'webhooks', job.id)
  set(job, 'callback', args.status, 'callback_attempts', args.attempts)
  if args.error then set(job, 'callback_error', args.error) else unset(job, 'callback_error') end
  if args.status == 'pending' then call('ZADD', 'webhooks', now + args.delay, job.id) end
  count('webhooks:' .. args.status)
  return {}
end
