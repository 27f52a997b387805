export async function all(chunks) {
  const found = [];
  for await (const chunk of chunks) found.push(chunk);
  return found;
}

export const valuesOf = (chunks) => chunks.map(({ value }) => value);

/** Reads in the background. `ended` resolves to the error, if there was one. */
export function reading(chunks) {
  const reader = { chunks: [], hasEnded: false };
  const read = async () => {
    for await (const chunk of chunks) reader.chunks.push(chunk);
  };
  reader.ended = read()
    .catch((error) => error)
    .finally(() => {
      reader.hasEnded = true;
    });
  return reader;
}

/** What a reader that honours `startsOver` is left with. */
export function shown(chunks) {
  let kept = [];
  for (const chunk of chunks) {
    if (chunk.startsOver) kept = kept.filter(({ part }) => part !== chunk.part);
    kept.push(chunk);
  }
  return valuesOf(kept);
}
