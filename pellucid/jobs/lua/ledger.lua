-- What callers do to jobs.

local MOST_SCANNED = 1000
-- For this many milliseconds after a worker has gone, jobs of its size are still accepted.
local RESTART = 600000

local function owned(args)
  local job = find(args.id)
  if job and job.owner == args.owner then return job end
end

local function idempotency_key(args)
  return args.idempotency and 'idempotency:' .. args.owner .. ':' .. args.idempotency
end

local function earlier_job(args)
  local id = args.idempotency and call('GET', idempotency_key(args))
  return id and show(id) or nil
end

local function lack_of_room(args)
  if queued_count() >= args.max_queued then return 'queue' end
  local stored = tonumber(call('HGET', 'totals', 'stored_bytes') or 0)
  if args.max_stored and stored + args.bytes > args.max_stored then return 'storage' end
end

-- A bucket that holds a minute's jobs and refills evenly. Returns the milliseconds to wait, if it is empty.
local function spend_allowance(args)
  local key, interval = 'rate:' .. args.owner, 60000 / args.per_minute
  local full_at = math.max(tonumber(call('GET', key) or 0), now) + interval
  if full_at - now > 60000.5 then return full_at - now - 60000 end
  call('SET', key, full_at, 'PX', math.ceil(full_at - now))
end

-- Asked before the upload is read. A repeated request costs nothing, and is never refused for lack of room.
function operations.admit(args)
  local earlier = earlier_job(args)
  local refusal = not earlier and lack_of_room(args) or nil
  local wait = not earlier and not refusal and args.per_minute and spend_allowance(args) or nil
  return {earlier = earlier, refusal = wait and 'rate' or refusal, wait = wait, memory = largest_memory(RESTART)}
end

function operations.create(args)
  local existing = show(args.id) or earlier_job(args)
  if existing then return {job = existing} end
  local refusal = lack_of_room(args)
  if refusal then return {refusal = refusal} end

  local sequence = next_sequence()
  set(args, 'version', VERSION, 'status', 'queued', 'created', now, 'sequence', sequence, 'attempts', 0,
    'fence', 0, 'stalls', 0)
  for _, name in ipairs({'id', 'owner', 'request', 'inputs', 'lane', 'kind', 'samples', 'memory', 'retention',
    'max_samples', 'idempotency', 'fingerprint', 'callback', 'max_in_parts', 'budget', 'pending', 'unsized',
    'digests'}) do
    if args[name] then set(args, name, args[name]) end
  end
  add_bytes(args, args.bytes)
  call('ZADD', 'queue:' .. args.lane, sequence, args.id)
  call('ZADD', 'owner:' .. args.owner, sequence, args.id)
  if args.deadline then call('ZADD', 'deadlines', now + args.deadline, args.id) end
  if args.idempotency then call('SET', idempotency_key(args), args.id) end
  count('accepted')
  return {job = show(args.id), wake = has_idle_slot()}
end

function operations.get(args)
  local job = show(args.id)
  return {job = job and job.owner == args.owner and job or nil}
end

function operations.page(args)
  local below = args.cursor and '(' .. args.cursor or '+inf'
  local ids = call('ZREVRANGEBYSCORE', 'owner:' .. args.owner, below, '-inf', 'LIMIT', 0, MOST_SCANNED + 1)
  local jobs, cursor = {}, nil
  for index, id in ipairs(ids) do
    local job = call('HMGET', 'job:' .. id, 'status', 'sequence')
    local wanted = job[1] and job[1] == (args.status or job[1])
    if index > MOST_SCANNED or (wanted and #jobs == args.limit) then return {jobs = jobs, cursor = cursor} end
    if wanted then jobs[#jobs + 1] = show(id) end
    cursor = job[2] or cursor
  end
  return {jobs = jobs}
end

function operations.cancel(args)
  local job = owned(args)
  if job and is_open(job) then conclude(job, 'cancelled', 'error', ERRORS.cancelled) end
  return {job = job and show(job.id)}
end

function operations.delete(args)
  local job = owned(args)
  if job then
    erase(job)
    call('SET', 'deleted', 1)
    -- Its worker may be writing still, so its blobs are erased once more when that is over.
    if tonumber(job.fence) > 0 and job.status ~= 'succeeded' then
      call('ZADD', 'trash', now + args.settling, job.id)
    end
  end
  return {job = job}
end

-- The first conversion to be recorded is the one that everyone is served.
function operations.add_rendition(args)
  local job = find(args.id)
  if not job then return {} end
  local field = 'rendition:' .. args.name
  if call('HSETNX', 'job:' .. job.id, field, args.file) == 1 then add_bytes(job, args.bytes) end
  return {file = call('HGET', 'job:' .. job.id, field)}
end

function operations.totals()
  return {
    totals = pairs_to_table(call('HGETALL', 'totals')),
    queued = {small = call('ZCARD', 'queue:small'), large = call('ZCARD', 'queue:large')},
    running = call('ZCARD', 'leases'),
    webhooks_due = call('ZCARD', 'webhooks'),
    workers = live_workers(),
  }
end
