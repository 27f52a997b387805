// Durable Objects in workerd, whose storage outlasts a change of Worker.
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { onTestFinished } from "vitest";
import { tempFolder } from "../support/temp.ts";
import { bundle, type Packages } from "./bundle.ts";
import { newTime, remoteProgram } from "./remote.ts";

const OWNER = "owner";

export function newDurableObjects() {
  const [storage, time] = [tempFolder(), newTime()];
  let miniflare: Miniflare | undefined;
  onTestFinished(() => miniflare?.dispose());

  const worker = async (name: string, packages: Packages) => ({
    name,
    modules: true,
    script: await bundle("worker", packages),
    compatibilityDate: "2026-12-01",
    bindings: { STARTED_AT: time.now },
    durableObjects: {
      MILLRACE_STORE: { className: "MillraceStore", scriptName: OWNER, useSQLite: true },
      MILLRACE_CONSUMER: { className: "MillraceConsumer", scriptName: OWNER, useSQLite: true },
    },
  });

  const programOf = async (name: string) => {
    const fetcher = await miniflare.getWorker(name);
    const send = async (call) => {
      const body = JSON.stringify(call);
      const response = await fetcher.fetch("http://localhost/", { method: "POST", body });
      return response.ok ? response.json() : { error: await response.text() };
    };
    return remoteProgram(send, time);
  };

  /** Restarts workerd. The owner exports the objects, and a caller only has bindings to them. */
  async function deploy(workers: { owner: Packages; caller?: Packages }) {
    await miniflare?.dispose();
    const options = convertV4MiniflareOptions({
      host: "127.0.0.1",
      cf: false,
      workers: await Promise.all(Object.entries(workers).map((entry) => worker(...entry))),
    });
    miniflare = new Miniflare({ ...options, resourcePersistencePath: storage });
    return { owner: await programOf(OWNER), caller: workers.caller && (await programOf("caller")) };
  }

  return { deploy, time };
}
