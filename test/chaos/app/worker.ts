// The producer, the consumers and the store in workerd. Its standard output is the ledger.
import { DurableObject } from "cloudflare:workers";
import { stubOf } from "../../../adapters/sqlite/drivers/durable-object/binding.ts";
import {
  durableStore,
  MillraceStore,
} from "../../../adapters/sqlite/drivers/durable-object/index.ts";
import { shardOfId } from "../../../src/core/job/id.ts";
import type { Millrace } from "../../../src/index.ts";
import { defineWorker } from "../../../workers/index.ts";
import { hosted, hostedRequest, refusalListeners } from "../../support/hosted/index.ts";
import type { Version } from "./deploy.ts";
import { type Books, type Env, logTo, type Write } from "./env.ts";
import { lineOf, type Note } from "./events.ts";
import { takeOrder } from "./orders.ts";
import { versions } from "./versions.ts";
import { Witness } from "./witness.ts";

interface Bindings {
  CHAOS_NAME: string;
  MILLRACE_STORE: DurableObjectNamespace;
  BOOKS: DurableObjectNamespace;
}

class PlainStore extends MillraceStore {
  deleteJob(id: string): void {
    this.ctx.storage.sql.exec("DELETE FROM millrace_jobs WHERE id = ?", id);
  }
}

/** In place of `writeOnSuccess`, which this store refuses: the first write under a key stands. */
class PlainBooks extends DurableObject {
  write(key: string, write: Write): string {
    const first = this.ctx.storage.kv.get<Write>(key);
    if (!first) this.ctx.storage.kv.put(key, write);
    return (first ?? write).receipt;
  }

  read(): Write[] {
    return Array.from(this.ctx.storage.kv.list<Write>(), ([, write]) => write);
  }
}

let name = "";
const note: Note = (event) => console.log(lineOf(event, name));
const witness = new Witness(note);
refusalListeners.add(({ limit, by }) => note({ type: "refused", limit, what: by }));

function envOf(bindings: Bindings): Bindings & Env {
  name = bindings.CHAOS_NAME;
  const object = (): PlainBooks => stubOf(bindings.BOOKS, "books");
  const books: Books = {
    write: async (write, { idempotencyKey }) => object().write(idempotencyKey, write),
    read: async () => object().read(),
    async sabotage(id, write) {
      await stubOf<PlainStore>(bindings.MILLRACE_STORE, shardOfId(id)).deleteJob(id);
      await object().write("another key", write);
    },
  };
  return { ...bindings, note, books };
}

const workerOf = (version: Version) =>
  defineWorker<Bindings & Env>({
    ...versions[version],
    store: (env) => witness.watch(durableStore(env.MILLRACE_STORE)),
    log: logTo(note),
  });
const workers = { old: workerOf("old"), new: workerOf("new") };

class PlainOld extends workers.old.Consumer {
  constructor(ctx: DurableObjectState, bindings: Bindings) {
    super(ctx, envOf(bindings));
  }
}

class PlainNew extends workers.new.Consumer {
  constructor(ctx: DurableObjectState, bindings: Bindings) {
    super(ctx, envOf(bindings));
  }
}

export const Store = hosted(PlainStore);
export const BooksObject = hosted(PlainBooks);
export const OldConsumer = hosted(PlainOld);
export const NewConsumer = hosted(PlainNew);

export default {
  // As in a gradual deploy, a request may reach the new code while the objects still run the old.
  fetch(request: Request, bindings: Bindings): Promise<Response> {
    const version = new URL(request.url).searchParams.get("version") as Version;
    const [env, worker] = [envOf(hostedRequest(bindings).env), workers[version]];
    const tick = (): Promise<void> => worker.scheduled(undefined, env);
    return takeOrder(
      { ...env, witness, version, tick, mill: worker.client(env) as Millrace },
      request,
    );
  },
};
