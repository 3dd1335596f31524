-- The tasks of a split job.

-- The shares of the progress bar at which the parts begin and end.
local PLANNED, RESTORED = 0.02, 0.9

-- Each joins the back of the queue, so that other jobs wait for one part at most.
local function queue_task(job, part)
  local task, sequence = {id = job.id .. '.' .. part}, next_sequence()
  set(task, 'id', task.id, 'parent', job.id, 'part', part, 'status', 'queued', 'lane', job.lane,
    'kind', job.kind, 'samples', job.samples, 'memory', job.memory, 'sequence', sequence,
    'attempts', 0, 'fence', 0, 'stalls', 0)
  call('SADD', 'tasks:' .. job.id, task.id)
  call('ZADD', 'queue:' .. job.lane, sequence, task.id)
end

-- Only one part of a job is queued at a time, however many it has.
local function begin_task(task)
  local job = find(task.parent)
  if not task.started and task.part + 1 < tonumber(job.parts) then queue_task(job, task.part + 1) end
  if tonumber(task.attempts) >= tonumber(job.attempts) then set(job, 'attempts', task.attempts + 1) end
end

local function advance_parent(job, fraction)
  local done, parts = tonumber(job.parts_done), tonumber(job.parts)
  local reached = done < parts and PLANNED + (RESTORED - PLANNED) * (done + fraction) / parts
    or RESTORED + (1 - RESTORED) * fraction
  reached = math.floor(reached * 1000) / 1000
  if reached > tonumber(job.progress or 0) then
    set(job, 'progress', tostring(reached))
    announce(job)
  end
end

-- What a worker is given: the job's record, with the task's own part and counters.
local function as_claimed(held)
  local job = held.parent and find(held.parent) or held
  job.part, job.fence, job.stalls = held.part, held.fence, held.stalls
  return job
end
