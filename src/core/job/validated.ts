// Marks a job whose input passed its producer's schema. The mark is a space after the JSON, which
// every store keeps, and which neither a reader nor an older release notices.

interface Texts {
  input: string | null;
  meta: string | null;
}

export function hasMark(text: string | null): boolean {
  return text?.endsWith(" ") ?? false;
}

export function withMark(text: string): string {
  return hasMark(text) ? text : `${text} `;
}

export function wasValidated({ input, meta }: Texts): boolean {
  return hasMark(input ?? meta);
}

/** A job with no input carries the mark on its meta. */
export function markValidated(job: Texts): void {
  if (job.input === null) job.meta = withMark(job.meta ?? "{}");
  else job.input = withMark(job.input);
}
