export interface ProblemDetails {
  /** The line of the body at fault, from 1. */
  line?: number;
  /** Headers for the answer, such as `retry-after`. */
  headers?: Readonly<Record<string, string>>;
}

/** Why a request or a body is not taken, in words for its sender. `status` is HTTP's. */
export class Problem extends Error {
  readonly status: number;
  readonly line: number | undefined;
  readonly headers: Readonly<Record<string, string>> | undefined;

  constructor(status: number, message: string, details?: ProblemDetails) {
    // Under overload most requests end in one, and a stack would cost more than serving them.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = stackTraceLimit;
    this.status = status;
    this.line = details?.line;
    this.headers = details?.headers;
  }
}

/** A problem at `bytes[at]`, in a text that begins at `start`. */
export function problemAt(status: number, cause: string, bytes: Buffer, start: number, at: number): Problem {
  let line = 1;
  let column = 1;
  for (let index = start; index < at; index++) {
    const byte = bytes[index];
    if (byte === 0x0a || (byte === 0x0d && bytes[index + 1] !== 0x0a)) {
      line++;
      column = 1;
    } else if ((byte & 0xc0) !== 0x80) column++;
  }
  return new Problem(status, `line ${line}, column ${column}: ${cause}`, { line });
}
