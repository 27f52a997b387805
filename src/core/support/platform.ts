export function isOnWorkers(): boolean {
  return typeof navigator !== "undefined" && navigator.userAgent === "Cloudflare-Workers";
}

interface Host {
  process?: { getBuiltinModule?(id: string): unknown };
}

/** One of Node's modules, if this host has it. An import would keep other hosts from loading ours. */
export function builtinModule<Module>(id: string): Module | undefined {
  return (globalThis as Host).process?.getBuiltinModule?.(id) as Module | undefined;
}
