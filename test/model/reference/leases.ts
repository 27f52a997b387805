import { hasMail, isHeld, isLive, isReplaced, requeue, wake } from "./jobs.ts";

// The writes that need a lease. Each returns its refusals.

function refuse(queue, { id, lease }, reason = undefined) {
  const job = queue.jobs.get(id);
  if (isHeld(job, `${lease}-undo`)) {
    queue.reach("a write meets a job that is to undo");
    return [{ id, lease, reason: "cancelled", isUndoing: true }];
  }
  reason ??= job?.state === "cancelled" ? "cancelled" : job?.token === lease ? "replaced" : "lost";
  queue.reach(`a write is refused as ${reason}`);
  if (reason === "lost" && job?.state === "running") queue.reach("a stale lease meets a live one");
  return [{ id, lease, reason }];
}

function settle(queue, write, isSettledThus, apply) {
  const job = queue.jobs.get(write.id);
  if (!isHeld(job, write.lease)) {
    if (job?.lease !== write.lease || !isSettledThus(job)) return refuse(queue, write);
    queue.reach("an outcome comes twice");
    return [];
  }
  if (isReplaced(job)) {
    Object.assign(job, { token: job.lease, lease: undefined, progress: null });
    requeue(job, queue.now);
    return refuse(queue, write);
  }
  if (write.isUnstarted) queue.starts = queue.starts.filter((start) => start !== job.start);
  if (job.leaseEnd <= queue.now) queue.reach("an overdue lease still settles its job");
  job.attempts = write.attempts;
  job.progress = write.progress ?? job.progress;
  if (write.error !== null) job.errors.push(JSON.parse(write.error));
  apply(job);
  return [];
}

export function ack(queue, write) {
  queue.keepReceiptsOf([write.id], write.keepFor);
  const isSettledThus = ({ state }) => state === write.state;
  return settle(queue, write, isSettledThus, (job) => {
    job.result = write.result;
    queue.post(write.sends);
    queue.finish(job, write.state, write.keepFor);
    if (write.keepFor === 0) queue.jobs.delete(job.id);
  });
}

export function retry(queue, write) {
  return settle(queue, write, isLive, (job) => {
    const { delay, wait, error, lostLeases } = write;
    job.lostLeases = lostLeases;
    if (delay !== null) job.runAt = queue.now + delay;
    if (error !== null && !wait) queue.totals.retried++;
    job.wait = wait;
    job.state = wait ? "waiting" : delay ? "scheduled" : "ready";
    if (!wait || !hasMail(job)) return;
    queue.reach("mail comes before its wait");
    wake(job, queue.now);
  });
}

export function extend(queue, write, leaseFor) {
  const job = queue.jobs.get(write.id);
  if (!isHeld(job, write.lease)) return refuse(queue, write);
  job.progress = write.progress ?? job.progress;
  if (write.countsIfLost !== undefined)
    job.countedLease = (write.countsIfLost ? "" : "-") + job.lease;
  job.leaseEnd = Math.max(job.leaseEnd, queue.now + leaseFor);
  return [];
}

export function save(queue, write) {
  const job = queue.jobs.get(write.id);
  if (!isHeld(job, write.lease))
    return refuse(queue, write, job?.state === "cancelled" ? "cancelled" : "lost");
  if (isReplaced(job)) return refuse(queue, write, "replaced");
  for (const { name, body } of write.entries)
    if (!job.journal.has(name)) job.journal.set(name, { at: queue.now, body });
  Object.assign(job, { revivals: job.revivals ?? 0, lostLeases: 0, expiresAt: null });
  queue.post(write.sends);
  return [];
}

/** Returns whether the app's statements run. */
export function commit(queue, request) {
  const { id, lease, entries } = request.save ?? request.ack;
  const job = queue.jobs.get(id);
  if (!isHeld(job, lease) || isReplaced(job) || job.journal.has(entries?.[0].name)) return false;
  if (request.save) save(queue, request.save);
  else ack(queue, request.ack);
  return true;
}

export function continueAs(queue, { retry: write, input, letters, weight, entries }) {
  const job = queue.jobs.get(write.id);
  if (isHeld(job, write.lease) && !isReplaced(job)) {
    queue.reach("a job continues");
    for (const name of [...job.journal.keys()])
      if (name < "~" || letters.includes(name)) job.journal.delete(name);
    for (const { name, body } of entries)
      if (!job.journal.has(name)) job.journal.set(name, { at: queue.now, body });
    Object.assign(job, {
      input,
      mail: job.mail - weight,
      revivals: job.revivals ?? 0,
      expiresAt: null,
    });
  }
  retry(queue, write);
}
