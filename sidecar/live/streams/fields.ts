/** Reads or writes little-endian fields one after another. All text here is Latin-1, as in HTTP. */
export class Fields {
  bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  moveTo(bytes: Buffer, at: number): this {
    this.bytes = bytes;
    this.at = at;
    return this;
  }

  byte(): number {
    return this.bytes[this.at++];
  }

  number(): number {
    this.at += 8;
    return this.bytes.readDoubleLE(this.at - 8);
  }

  text(): string {
    const length = this.bytes.readUInt16LE(this.at);
    this.at += 2 + length;
    return length === 0 ? '' : this.bytes.toString('latin1', this.at - length, this.at);
  }

  putByte(value: number): void {
    this.bytes[this.at++] = value;
  }

  putNumber(value: number): void {
    this.at = this.bytes.writeDoubleLE(value, this.at);
  }

  putText(value: string): void {
    this.at = this.bytes.writeUInt16LE(value.length, this.at);
    if (value) this.at += this.bytes.write(value, this.at, 'latin1');
  }
}
