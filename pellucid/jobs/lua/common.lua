-- What every operation shares. The files of this folder are joined into one script, which runs the
-- operation named by ARGV[1] on the JSON object in ARGV[2]. PREFIX, VERSION, MOST_ATTEMPTS, BUCKETS and
-- ERRORS are set before this file.
--
-- A client repeats a call whose answer it did not get, so every operation is safe to repeat.
--
--   job:ID                   hash    the record
--   job:ID.N                 hash    a task: part N of a split job, or after the last part its assembly
--   tasks:ID                 set     the ids of a split job's tasks that wait or run
--   queue:small, queue:large zset    queued ids, by order of acceptance
--   leases                   zset    running ids, by the end of their lease
--   deadlines, expiries      zset    ids, by when they must fail or be erased
--   webhooks, trash          zset    ids, by when their webhook is due or their blobs are to be erased
--   owner:OWNER              zset    ids, by order of acceptance
--   idempotency:OWNER:KEY    string  an id
--   workers                  hash    each worker's capacity, and until when it counts as alive
--   capacities               zset    the memory of workers, by when one with it last checked in
--   totals                   hash    stored bytes, counters and histograms
--
-- A task is queued, claimed and leased as a job is. Its job is running all the while, without a lease.

-- For this many milliseconds after a worker has gone, jobs that need its memory wait for it.
local ABSENCE = 86400000

local operations = {}
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function call(command, key, ...)
  return redis.call(command, PREFIX .. key, ...)
end

local function pairs_to_table(flat)
  local fields = {}
  for index = 1, #flat, 2 do fields[flat[index]] = flat[index + 1] end
  return fields
end

local function find(id)
  local job = pairs_to_table(call('HGETALL', 'job:' .. id))
  return job.id and job or nil
end

local function set(job, ...)
  call('HSET', 'job:' .. job.id, ...)
end

local function unset(job, ...)
  call('HDEL', 'job:' .. job.id, ...)
end

-- A refusal must not end the script, whose writes would stay. Those who wait also look now and then.
local function announce(job, what)
  redis.pcall('PUBLISH', PREFIX .. 'changes', job.id .. ' ' .. (what or 'changed'))
end

local function is_open(job)
  return job.status == 'queued' or job.status == 'running'
end

local function due(schedule, most)
  return call('ZRANGEBYSCORE', schedule, '-inf', now, 'LIMIT', 0, most)
end

local function count(name, amount)
  call('HINCRBY', 'totals', name, amount or 1)
end

local function observe(name, milliseconds)
  local bucket = 1
  while BUCKETS[bucket] and milliseconds > BUCKETS[bucket] * 1000 do bucket = bucket + 1 end
  count(name .. ':' .. bucket)
  count(name .. ':milliseconds', milliseconds)
end

local function add_bytes(job, bytes)
  call('HINCRBY', 'job:' .. job.id, 'bytes', bytes)
  count('stored_bytes', bytes)
end

local function queued_count()
  return call('ZCARD', 'queue:small') + call('ZCARD', 'queue:large')
end

-- Whether jobs wait while no message is on its way to a worker.
local function needs_waking()
  return queued_count() > 0 and call('LLEN', 'celery:wake') == 0
end

local function live_workers()
  local live = {}
  for name, text in pairs(pairs_to_table(call('HGETALL', 'workers'))) do
    local worker = cjson.decode(text)
    if worker.alive_until > now then live[name] = worker end
  end
  return live
end

-- Whether a worker has a slot that is idle, with no message on its way. Busy slots claim by themselves.
local function has_idle_slot()
  local live, idle = live_workers(), 0 - call('LLEN', 'celery:wake')
  for _, worker in pairs(live) do idle = idle + worker.slots end
  for _, id in ipairs(call('ZRANGE', 'leases', 0, -1)) do
    if live[call('HGET', 'job:' .. id, 'worker')] then idle = idle - 1 end
  end
  return idle > 0
end

-- Among the workers that are alive, or were within so many milliseconds.
local function largest_memory(within)
  local largest = 0
  for _, worker in pairs(live_workers()) do largest = math.max(largest, worker.memory) end
  for _, memory in ipairs(within == 0 and {} or call('ZRANGEBYSCORE', 'capacities', now - within, '+inf')) do
    largest = math.max(largest, tonumber(memory))
  end
  return largest
end

local function note_lack_of_worker(job)
  local memory, largest = tonumber(job.memory), largest_memory(0)
  if 0 < largest and largest < memory then
    job.note = string.format('It is waiting for a worker with %d MB of memory.', math.ceil(memory / 1e6))
  elseif largest == 0 and call('EXISTS', 'compiling') == 1 then
    job.note = 'A worker is compiling for its machine. That happens once, and takes about 20 s.'
  end
end

-- The record as it now stands, for the caller.
local function show(id)
  local job = find(id)
  if job and job.status == 'queued' then
    job.queue_position = (call('ZRANK', 'queue:' .. job.lane, id) or 0) + 1
  end
  if job and (job.status == 'queued' or job.parts and is_open(job)) then note_lack_of_worker(job) end
  return job
end

local function remove_from_schedules(id)
  for _, schedule in ipairs({'queue:small', 'queue:large', 'leases', 'deadlines'}) do
    call('ZREM', schedule, id)
  end
end

local function drop_tasks(job)
  for _, id in ipairs(call('SMEMBERS', 'tasks:' .. job.id)) do
    remove_from_schedules(id)
    call('DEL', 'job:' .. id)
  end
  call('DEL', 'tasks:' .. job.id)
end

local function unschedule(job)
  remove_from_schedules(job.id)
  if job.parts then drop_tasks(job) end
end

local function next_sequence()
  local sequence = math.max(now * 1000, (call('GET', 'sequence') or 0) + 1)
  call('SET', 'sequence', sequence)
  return sequence
end

-- The one place where a job ends.
local function conclude(job, status, field, value)
  job = job.parent and find(job.parent) or job
  unschedule(job)
  set(job, 'status', status, 'finished', now, 'expires', now + job.retention, field, value)
  unset(job, 'note')
  call('ZADD', 'expiries', now + job.retention, job.id)
  if job.callback then call('ZADD', 'webhooks', now, job.id) end
  if job.status == 'running' then observe('run', now - job.claimed) end
  count('ended:' .. status)
  announce(job, 'ended')
end

local function requeue(job, note)
  call('ZREM', 'leases', job.id)
  set(job, 'status', 'queued', 'progress', 0, 'note', note)
  call('ZADD', 'queue:' .. job.lane, job.sequence, job.id)
  announce(job)
end

local function erase(job)
  unschedule(job)
  for _, index in ipairs({'expiries', 'webhooks', 'owner:' .. job.owner}) do call('ZREM', index, job.id) end
  if job.idempotency then call('DEL', 'idempotency:' .. job.owner .. ':' .. job.idempotency) end
  call('DEL', 'job:' .. job.id)
  call('ZADD', 'trash', now, job.id)
  count('stored_bytes', 0 - job.bytes)
  if is_open(job) then count('ended:cancelled') end
  announce(job, 'ended')
end
