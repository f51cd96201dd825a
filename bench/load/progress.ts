// Weir's half of the output that AeronLoad.java describes.
import { writeSync } from 'node:fs';
import { readInt32 } from '../../sidecar/base/bytes.ts';

export const MESSAGE_BYTES = 256;

export class Progress {
  #received = 0;
  #dueMs = 0;

  readonly check = (bytes: Buffer, start: number, end: number): void => {
    if (end - start !== MESSAGE_BYTES || readInt32(bytes, start) !== (this.#received | 0)) {
      throw new Error(`message ${this.#received} is wrong`);
    }
    this.#received++;
  };

  report(): void {
    const nowMs = Date.now();
    if (nowMs < this.#dueMs) return;
    this.#dueMs = nowMs + 100;
    writeSync(1, `${this.#received} ${nowMs}\n`);
  }
}
