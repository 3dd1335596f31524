-- What workers do to jobs.

-- How far down a lane a claim looks for a job that this worker may run.
local LOOK_AHEAD = 50
-- How long it is remembered that some request proved slow for its size.
local SLOW_MILLISECONDS = 600000

-- The job, if it is still the caller's. One that is past its deadline ends here, and is not.
local function held(args)
  local job = find(args.id)
  if not job or job.status ~= 'running' or job.parts or tonumber(job.fence) ~= args.fence then return end
  if tonumber(call('ZSCORE', 'deadlines', job.id) or now) >= now then return job end
  conclude(job, 'failed', 'error', ERRORS.deadline)
end

local function jobs_of(worker)
  local jobs = {}
  for _, id in ipairs(call('ZRANGE', 'leases', 0, -1)) do
    if call('HGET', 'job:' .. id, 'worker') == worker.name then jobs[#jobs + 1] = find(id) end
  end
  return jobs
end

local function load_of(worker)
  local load = {jobs = 0, large = 0, memory = 0, retries = 0}
  for _, job in ipairs(jobs_of(worker)) do
    load.jobs = load.jobs + 1
    load.memory = load.memory + job.memory + worker.thread_memory
    if job.lane == 'large' then load.large = load.large + 1 end
    if tonumber(job.attempts) > 1 then load.retries = load.retries + 1 end
  end
  return load
end

-- One slot of each worker is kept for small jobs.
local function has_large_slot(worker, load)
  return load.large < math.max(1, worker.slots - 1)
end

local function is_known_slow(job)
  local samples = call('GET', 'slow:' .. job.kind)
  return samples and tonumber(samples) <= tonumber(job.samples)
end

-- A worker runs one repeated attempt at a time, so a job that kills it cannot use up another's attempts.
local function may_run(job, load)
  return tonumber(job.not_before or 0) <= now and (tonumber(job.attempts) == 0 or load.retries == 0)
end

-- A job that no worker could hold is anyone's, to split or to refuse.
local function is_for_a_larger(id, worker)
  local memory = tonumber(call('HGET', 'job:' .. id, 'memory') or 0)
  if memory <= worker.memory then return false end
  worker.largest = worker.largest or largest_memory(ABSENCE)
  return memory <= worker.largest
end

-- Jobs for a larger worker do not count towards the look ahead, or enough of them would block the lane.
local function first_in_lane(lane, worker, load)
  local rank, seen = 0, 0
  while seen <= LOOK_AHEAD do
    local id = call('ZRANGE', 'queue:' .. lane, rank, rank)[1]
    if not id then return end
    rank = rank + 1
    if not is_for_a_larger(id, worker) then
      local job = find(id)
      if job and may_run(job, load) then return job end
      seen = seen + 1
    end
  end
end

-- A job that runs alone takes fewer threads if it must.
local function fits(job, worker, load)
  return load.jobs == 0 or load.memory + job.memory + worker.thread_memory <= worker.memory
end

-- Jobs whose like has proved slow are moved to the other lane on the way.
local function first_small(worker, load)
  local small = first_in_lane('small', worker, load)
  while small and is_known_slow(small) do
    call('ZREM', 'queue:small', small.id)
    call('ZADD', 'queue:large', small.sequence, small.id)
    set(small, 'lane', 'large')
    small = first_in_lane('small', worker, load)
  end
  return small
end

local function next_job(worker)
  local load = load_of(worker)
  local small = first_small(worker, load)
  local large = has_large_slot(worker, load) and first_in_lane('large', worker, load)
  -- Small jobs hold back too while an older large one waits for memory alone, or it might wait for ever.
  if large and load.large == 0 and not fits(large, worker, load) then
    if small and tonumber(small.sequence) > tonumber(large.sequence) then small = nil end
  end
  large = large and fits(large, worker, load) and large
  small = small and fits(small, worker, load) and small
  if small and large then return tonumber(small.sequence) < tonumber(large.sequence) and small or large end
  return small or large or nil
end

local function with_terms(job, worker)
  job = as_claimed(job)
  job.crowded = job.lane == 'small' and call('ZCARD', 'queue:small') > 0
  job.largest = math.max(largest_memory(ABSENCE), worker.memory)
  return job
end

function operations.claim(args)
  for _, job in ipairs(jobs_of(args.worker)) do
    if job.task == args.task then return {job = with_terms(job, args.worker)} end
  end
  local job = next_job(args.worker)
  if not job then return {} end
  call('ZREM', 'queue:' .. job.lane, job.id)
  call('ZADD', 'leases', now + args.lease, job.id)
  -- By the clock, so that a claim which a failover has undone shares its fence with no later one.
  local fence = math.max(job.fence + 1, now)
  set(job, 'status', 'running', 'attempts', job.attempts + 1, 'fence', fence, 'claimed', now,
    'started', job.started or now, 'worker', args.worker.name, 'task', args.task, 'process', args.process)
  unset(job, 'note')
  if job.parent then begin_task(job) elseif not job.started then observe('wait', now - job.created) end
  announce(job)
  return {job = with_terms(find(job.id), args.worker), wake = needs_waking() and has_idle_slot()}
end

local function renew(job, lease)
  -- Each write waits for the disk, so most beats write nothing.
  if call('ZSCORE', 'leases', job.id) - now < 0.8 * lease then call('ZADD', 'leases', now + lease, job.id) end
end

local function hand_back(job, note)
  set(job, 'attempts', job.attempts - 1)
  requeue(job, note)
end

-- A small job that proves slow becomes a large one. If no slot is free for that, it runs on until a small
-- job needs its place, and then goes back to the queue. Returns whether it did.
local function gives_way(job, worker)
  if not is_known_slow(job) then call('SET', 'slow:' .. job.kind, job.samples, 'PX', SLOW_MILLISECONDS) end
  local load = load_of(worker)
  if has_large_slot(worker, load) then
    set(job, 'lane', 'large')
  elseif load.jobs >= worker.slots and first_small(worker, load) then
    job.lane = 'large'
    set(job, 'lane', 'large')
    hand_back(job, 'It proved slow, and made way for smaller jobs.')
    return true
  end
end

function operations.beat(args)
  local job = held(args)
  if not job then return {} end
  if job.lane == 'small' and now - job.claimed > args.short and gives_way(job, args.worker) then return {} end
  renew(job, args.lease)
  if args.note ~= job.note then
    if args.note then set(job, 'note', args.note) else unset(job, 'note') end
    announce(job)
  end
  if args.progress > tonumber(job.progress or 0) then
    set(job, 'progress', tostring(args.progress), 'advanced', now)
    if job.parent then advance_parent(find(job.parent), args.progress) else announce(job) end
  end
  return {held = true}
end

function operations.finish(args)
  local job = held(args)
  if not job then
    job = find(args.job)
    return {recorded = job ~= nil and job[args.field] == args.value}
  end
  conclude(job, args.status, args.field, args.value)
  if args.status == 'succeeded' then
    job = find(args.job)
    set(job, 'progress', 1)
    add_bytes(job, args.bytes)
    if now - job.claimed <= args.short and is_known_slow(job) then call('DEL', 'slow:' .. job.kind) end
  end
  return {recorded = true}
end

-- Turns a job whose plan is stored into parts.
function operations.split(args)
  local job = held(args)
  if job then
    call('ZREM', 'leases', job.id)
    set(job, 'parts', args.parts, 'parts_done', 0, 'plan', args.plan, 'network', args.network)
    add_bytes(job, args.bytes)
    queue_task(job, 0)
  end
  return {recorded = call('HGET', 'job:' .. args.id, 'plan') == args.plan}
end

-- Undoes `split`. Every task goes, so the other workers that hold one can record nothing more.
function operations.drop_plan(args)
  local task = held(args)
  if not task then return {recorded = false} end
  local job = find(task.parent)
  drop_tasks(job)
  -- A pending source has been fetched by now, and may since have changed or gone.
  unset(job, 'plan', 'network', 'parts', 'parts_done', 'pending')
  -- It is sized again, because a budget that a worker chose is not in the record.
  set(job, 'version', VERSION, 'dropped_plans', args.dropped_plans, 'unsized', 1, 'attempts', 0)
  add_bytes(job, args.bytes - job.bytes)
  requeue(job, 'It starts again, because Pellucid or its trained network has changed.')
  return {recorded = true}
end

function operations.finish_part(args)
  local task = held(args)
  if not task then return {recorded = false} end
  unschedule(task)
  call('DEL', 'job:' .. task.id)
  call('SREM', 'tasks:' .. task.parent, task.id)
  call('HINCRBY', 'job:' .. task.parent, 'parts_done', 1)
  local job = find(task.parent)
  add_bytes(job, args.bytes)
  advance_parent(job, 0)
  count('parts')
  if job.parts_done == job.parts then queue_task(job, job.parts) end
  return {recorded = true}
end

-- Gives up a job through no fault of its own, which costs it no attempt.
function operations.release(args)
  local job = held(args)
  if job then
    hand_back(job, args.note)
    if args.delay then set(job, 'not_before', now + args.delay, 'stalls', job.stalls + 1) end
  end
  return {recorded = job ~= nil}
end

-- The job keeps running if its new estimate fits beside the worker's other jobs.
function operations.grow(args)
  local job, worker = held(args), args.worker
  if not job then return {} end
  set(job, 'memory', args.memory)
  if args.gaps then set(job, 'gaps', 1) end
  local load = load_of(worker)
  if (load.jobs == 1 and args.memory or load.memory) <= worker.memory then return {held = true} end
  hand_back(job, 'It needs more memory than could be told at first.')
  return {}
end

-- A worker's main process says that it is alive, and learns which jobs are in its name.
function operations.check_in(args)
  args.worker.alive_until = now + args.alive_for
  call('HSET', 'workers', args.worker.name, cjson.encode(args.worker))
  call('ZADD', 'capacities', now, args.worker.memory)
  call('ZREMRANGEBYSCORE', 'capacities', '-inf', now - ABSENCE)
  local holds = {}
  for index, job in ipairs(jobs_of(args.worker)) do
    holds[index] = {id = job.id, fence = tonumber(job.fence), task = job.task, process = tonumber(job.process),
      idle = (now - math.max(job.claimed, job.advanced or 0)) / 1000}
  end
  return {holds = holds}
end

function operations.announce_compiling()
  call('SET', 'compiling', 1, 'EX', 60)
  return {}
end

function operations.check_out(args)
  call('HDEL', 'workers', args.worker.name)
  return {}
end

function operations.set_lease(args)
  local job = held(args)
  if job and args.lease > 0 then renew(job, args.lease) end
  if job and args.lease == 0 then call('ZADD', 'leases', 0, job.id) end
  return {}
end
