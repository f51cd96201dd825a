/** Why a request was not taken. Nothing of it is stored, except after `timeout` or `failed`. */
export interface Refusal {
  /**
   * `held`: the gate, the byte budget or a drain (503). `overShare`: this producer owes too much (429).
   * `tooLarge`: it can never fit (413). `timeout`: not delivered in time (503). `failed`: the log
   * could not be written (503). All but `tooLarge` are worth a retry.
   */
  readonly code: 'held' | 'overShare' | 'tooLarge' | 'timeout' | 'failed';
  readonly message: string;
  readonly retryAfterSeconds: number;
}

export function refusal(code: Refusal['code'], message: string): Refusal {
  return { code, message, retryAfterSeconds: 1 };
}
