export const CALLERS = 20;

/** Has each of `callers` repeat `call`, one at a time, for `duration` milliseconds. */
export async function callsPerSecond(
  call: (caller: number) => Promise<unknown>,
  callers: number,
  duration: number,
): Promise<number> {
  const start = performance.now();
  let calls = 0;
  await Promise.all(
    Array.from({ length: callers }, async (_, caller) => {
      do {
        await call(caller);
        calls++;
      } while (performance.now() - start < duration);
    }),
  );
  return (calls * 1000) / (performance.now() - start);
}
