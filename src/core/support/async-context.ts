// Keeps what one caller puts in an `AsyncLocalStorage` from the code that we run for another.

export type InContext = <T>(work: () => T) => T;

interface Resource {
  runInAsyncScope<T>(work: () => T): T;
}

interface Host {
  process?: {
    getBuiltinModule?(id: string): { AsyncResource?: new (type: string) => Resource } | undefined;
  };
}

// Not imported, so that a host without the module can still load this one.
const AsyncResource = (globalThis as Host).process?.getBuiltinModule?.(
  "node:async_hooks",
)?.AsyncResource;

/** Matches the symbols under which Node keeps a resource's context. Their names differ by version. */
const CONTEXT_KEY = /store|context/i;

function newResource(): Resource | undefined {
  return AsyncResource && new AsyncResource("millrace");
}

function within(resource: Resource | undefined): InContext {
  if (!resource) return (work) => work();
  // A resource for each call, since before Node 24 `enterWith` writes to the one that is running.
  return (work) =>
    resource.runInAsyncScope(() => (newResource() as Resource).runInAsyncScope(work));
}

function emptied(resource: Resource | undefined): Resource | undefined {
  // An app may import us lazily, inside a request, and Node has no call that leaves every context.
  for (const key of Object.getOwnPropertySymbols(resource ?? {})) {
    if (CONTEXT_KEY.test(key.description ?? "")) Reflect.deleteProperty(resource as Resource, key);
  }
  return resource;
}

/** Runs work in the context of this call. What the work sets there, it keeps to itself. */
export function captureContext(): InContext {
  return within(newResource());
}

const inRoot = within(emptied(newResource()));

/** Runs work with no context. What it sets, it keeps to itself. */
export function inCleanContext<T>(work: () => T): T {
  let hasBegun = false;
  try {
    return inRoot(() => {
      hasBegun = true;
      return work();
    });
  } catch (error) {
    if (hasBegun) throw error;
    // Workers refuse a context from another request, which ours is if a bundle loaded us in one.
    return work();
  }
}
