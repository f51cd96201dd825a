const CR = 0x0d;
const HEAD_END = '\r\n\r\n';

/**
 * After a request with `Upgrade`, node:http drops the rest of the bytes that it was given, even though the
 * offer is ignored. A later answer would then pass for that of a request that was never stored, so the
 * connection must end. Some clients offer h2c with every request, so it stays open if nothing can be lost.
 */
export class UpgradeOffer {
  #bodyBytesLeft: number;
  #isInHead = true;

  /** Negative for a chunked body, whose end is not known here. */
  constructor(declaredBytes: number) {
    this.#bodyBytesLeft = declaredBytes;
  }

  /** Takes each piece that was parsed, from the one in which the head ended. It errs toward too many bytes. */
  count(bytes: Buffer): void {
    // A piece that begins with a line end may hold only the last of the head's blank line.
    const headBytes = this.#isInHead && bytes[0] > CR ? bytes.indexOf(HEAD_END) + HEAD_END.length : 0;
    this.#isInHead = false;
    this.#bodyBytesLeft -= bytes.length - headBytes;
  }

  /** Once the request is complete. */
  get endedWithItsBytes(): boolean {
    return this.#bodyBytesLeft === 0;
  }
}
