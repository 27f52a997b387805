export function isOnWorkers(): boolean {
  return typeof navigator !== "undefined" && navigator.userAgent === "Cloudflare-Workers";
}

interface Host {
  process?: { getBuiltinModule?(id: string): unknown; versions?: { node?: string } };
}

/** One of Node's modules, if this host has it. An import would keep other hosts from loading ours. */
export function builtinModule<Module>(id: string): Module | undefined {
  return (globalThis as Host).process?.getBuiltinModule?.(id) as Module | undefined;
}

/** On Node, Bun and Deno, one request may wait for another's I/O. On edge runtimes it may not. */
export function requestsShareIo(): boolean {
  return (globalThis as Host).process?.versions?.node !== undefined && !isOnWorkers();
}
