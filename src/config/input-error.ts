/** Wrong usage, settings or input file. The command line prints the message alone and exits with 2. */
export class InputError extends Error {
  override readonly name = 'InputError';
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The causes of an error, as text. Fields such as a database's `detail` can hold keys, and stay out. */
export function causeOf(error: unknown): string {
  const inner = error instanceof Error && error.cause !== undefined ? `: ${causeOf(error.cause)}` : '';
  return messageOf(error) + inner;
}
