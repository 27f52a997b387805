import type { Ack, Refusal, Retry } from "../../../src/store/queue.ts";
import type { Store } from "../../../src/store/store.ts";
import type { Holding, Note } from "./events.ts";

type Outcomes = { acks?: readonly Ack[]; retries?: readonly Retry[] };

const holdingOf = ({ id, lease }: { id: string; lease: string }): Holding => [id, lease];

/** Stands between a process and its store. It notes what the store says, and can spoil calls. */
export class Witness {
  /** This many calls that carry work are committed, and then throw. */
  repliesToDrop = 0;
  /** The next consumer that takes jobs cannot reach the store for this long. */
  cutOffFor = 0;
  readonly #note: Note;

  constructor(note: Note) {
    this.#note = note;
  }

  watch(store: Store): Store {
    let reachableAt = 0;
    /** `note` returns whether the call carried work. */
    const pass = async <Reply>(
      call: () => Promise<Reply>,
      note: (reply: Reply) => boolean = () => true,
    ): Promise<Reply> => {
      const wait = reachableAt - Date.now();
      if (wait > 0) await new Promise((resolve) => setTimeout(resolve, wait));
      const reply = await call().catch((error: unknown) => {
        this.#note({ type: "unanswered" });
        throw error;
      });
      if (!note(reply) || this.repliesToDrop === 0) return reply;
      this.repliesToDrop--;
      this.#note({ type: "unanswered" });
      throw new Error("the reply was dropped");
    };
    const settling =
      <Request extends object>(call: (request: Request) => Promise<Refusal[]>) =>
      (request: Request): Promise<Refusal[]> =>
        pass(
          () => call(request),
          (refused) => this.#settled(request, refused) || true,
        );
    const commit = store.commit?.bind(store);
    return {
      ...store,
      enqueue: (request) => pass(() => store.enqueue(request)),
      deliver: (request) => pass(() => store.deliver(request)),
      journal: (request) => pass(() => store.journal(request)),
      outbox: (request) =>
        pass(
          () => store.outbox(request),
          (messages) => messages.length + request.delivered.length > 0,
        ),
      ack: settling((request) => store.ack(request)),
      retry: settling((request) => store.retry(request)),
      extend: settling((request) => store.extend(request)),
      save: settling((request) => store.save(request)),
      claim: (request) =>
        pass(
          () => store.claim(request),
          ({ jobs, refused }) => {
            const hasSettled = this.#settled(request, refused);
            if (jobs.length === 0) return hasSettled;
            this.#note({ type: "took", lease: request.lease, ids: jobs.map(({ id }) => id) });
            if (this.cutOffFor > 0) {
              reachableAt = Date.now() + this.cutOffFor;
              this.cutOffFor = 0;
              this.#note({ type: "cutOff" });
            }
            return true;
          },
        ),
      commit:
        commit &&
        ((request) =>
          pass(
            () => commit(request),
            (isApplied) => {
              if (isApplied && request.ack) this.#settled({ acks: [request.ack] }, []);
              return true;
            },
          )),
    };
  }

  /** Returns whether there was anything to note. */
  #settled({ acks = [], retries = [] }: Outcomes, refusals: Refusal[]): boolean {
    if (acks.length + retries.length + refusals.length === 0) return false;
    const refused = refusals.map(holdingOf);
    const names = new Set(refused.map(String));
    const applied = (writes: readonly (Ack | Retry)[]): Holding[] =>
      writes.map(holdingOf).filter((holding) => !names.has(String(holding)));
    this.#note({ type: "settled", acked: applied(acks), returned: applied(retries), refused });
    return true;
  }
}
