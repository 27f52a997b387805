export const OPERATIONS =
  `ack amend append bookmark cancel changeSchedules claim configure continueAs deliver deliverToEach discard dumpJobs dumpOutbox dumpPieces enqueue extend
  forgive get journal list metrics outbox outlived prune publish purge queues queueValues readStream regain reopen restore restorePieces
  retry revive save schedules setLeaseEnds states stats sweep`.split(/\s+/);

/** Holds each of a store's operations to one request. Calls that overlap are counted together. */
export class RequestCounter {
  miscounts = [];
  /** Operations that took one request with no other call under way. */
  seenAlone = new Set();

  watch(store, wire) {
    let [calls, underWay, before] = [[], 0, 0];
    const counted = (operation) => async (request) => {
      if (underWay++ === 0) [calls, before] = [[], wire.requests];
      calls.push(operation);
      try {
        return await store[operation](request);
      } finally {
        if (--underWay === 0) this.#record(calls, wire.requests - before);
      }
    };
    return { ...store, ...Object.fromEntries(OPERATIONS.map((name) => [name, counted(name)])) };
  }

  #record(calls, requests) {
    // On SQLite, a claim that finds its queue using a feature for the first time is sent again.
    const most = calls.length + calls.filter((operation) => operation === "claim").length;
    if (requests < calls.length || requests > most) this.miscounts.push({ calls, requests });
    if (calls.length === 1 && requests === 1) this.seenAlone.add(calls[0]);
  }
}
