/** The milliseconds that a `Retry-After` value asks for, or `undefined` if it is not one. */
export function parseRetryAfter(value: string): number | undefined {
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  const time = value.endsWith(" GMT") ? Date.parse(value) : Number.NaN;
  return Number.isNaN(time) ? undefined : Math.max(0, time - Date.now());
}

export function retryAfterOf(headers: Headers): number | undefined {
  return parseRetryAfter(headers.get("Retry-After") ?? "");
}
