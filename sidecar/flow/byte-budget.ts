const FLOOR_BYTES = 64 * 1024;
const CEILING_BYTES = 1024 * 1024;
const STEP_BYTES = 64 * 1024;

/** How much of a large block is worked at once. It halves under pressure, and grows back by steps. */
export class ByteBudget {
  bytes = CEILING_BYTES;

  get atFloor(): boolean {
    return this.bytes === FLOOR_BYTES;
  }

  /** From a quarter at the floor to 1 at the ceiling: how much of the in-flight memory budget is open. */
  get share(): number {
    return 0.25 + (0.75 * (this.bytes - FLOOR_BYTES)) / (CEILING_BYTES - FLOOR_BYTES);
  }

  adapt(underPressure: boolean): void {
    this.bytes = underPressure
      ? Math.max(FLOOR_BYTES, Math.floor(this.bytes / 2))
      : Math.min(CEILING_BYTES, this.bytes + STEP_BYTES);
  }
}
