// Everything that the log asks of a disk, so that the simulator can stand in a faulty one.

export interface DiskFile {
  /** Fewer bytes than asked only at the end of the file. */
  read(target: Buffer, start: number, length: number, offset: number): number;
  write(source: Buffer, start: number, length: number, offset: number): void;
  /** fdatasync, off the calling thread. */
  sync(): Promise<void>;
  /** Grows the file to `bytes`, with real blocks where the file system can. */
  allocate(bytes: number): void;
  truncate(bytes: number): void;
  size(): number;
  close(): void;
}

export interface Disk {
  open(path: string, mode: 'read' | 'update' | 'create'): DiskFile;
  readFile(path: string): Buffer | undefined;
  list(directory: string): string[];
  /** Makes it and its parents, and syncs each new entry. */
  makeDirectory(path: string): Promise<void>;
  syncDirectory(path: string): Promise<void>;
  rename(from: string, to: string): void;
  remove(path: string): void;
  freeBytes(directory: string): number;
  /** Advises that these synced bytes will not be read soon. Never throws. */
  dropFromCache?(path: string, offset: number, length: number): void;
}
