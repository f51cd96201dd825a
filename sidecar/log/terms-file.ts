// The memory behind the main log's terms: a mapped file on tmpfs, which outlives a crash of the process.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { allocate, mapFile, tryLock, viewMemory } from '../linux/files.ts';
import { native } from '../linux/libc.ts';
import { isTermLength, TERM_COUNT } from './terms/frame.ts';
import { type Format, seal, unseal } from '../disk/state-file.ts';
import { METADATA_BYTES, METADATA_OWNER, Terms, termsBytes } from './terms/terms.ts';

const FORMAT: Format = { magic: 'WTRM', version: 1 };
const NAME_PATTERN = /^weir-[0-9a-f]{16}\.terms$/;

export interface TermsMemory {
  readonly terms: Terms;
  /** What another thread needs to see the same terms. */
  readonly shared: { address: bigint; bytes: number } | SharedArrayBuffer;
  /** If false, `buffered` must wait for the disk like `durable`. */
  readonly survivesCrash: boolean;
}

export interface TermsStore {
  /** The terms that this run left behind, if they are still there. */
  find(runId: string): TermsMemory | undefined;
  /** Zeroed terms, in place of any others. */
  create(runId: string, termLength: number): TermsMemory;
  remove(): void;
}

export function viewTerms(shared: TermsMemory['shared']): Terms {
  return new Terms(shared instanceof SharedArrayBuffer ? shared : viewMemory(shared.address, shared.bytes));
}

export function plainTerms(termLength: number): TermsMemory {
  const shared = new SharedArrayBuffer(termsBytes(termLength));
  return { terms: viewTerms(shared), shared, survivesCrash: false };
}

interface Owner {
  runId: string;
  dataDirectory: string;
}

export class TermsFile implements TermsStore {
  readonly #directory: string;
  readonly #dataDirectory: string;
  readonly #path: string;
  readonly #logger: Logger;

  constructor(directory: string, dataDirectory: string, logId: string, logger: Logger) {
    this.#directory = directory;
    this.#dataDirectory = dataDirectory;
    this.#logger = logger;
    // A copy of a data directory has the same log id, and must not share the original's terms.
    const name = createHash('sha256').update(`${logId}${dataDirectory}`).digest('hex').slice(0, 16);
    this.#path = join(directory, `weir-${name}.terms`);
  }

  find(runId: string): TermsMemory | undefined {
    if (!native || !fs.existsSync(this.#path)) return undefined;
    const fd = fs.openSync(this.#path, fs.constants.O_RDWR | fs.constants.O_NOFOLLOW);
    if (tryLock(fd) && readOwner(fd, this.#path)?.runId === runId) return map(fd);
    fs.closeSync(fd);
    return undefined;
  }

  create(runId: string, termLength: number): TermsMemory {
    if (!native) return plainTerms(termLength);
    let fd: number | undefined;
    try {
      this.remove();
      this.#removeOrphans();
      fd = fs.openSync(this.#path, 'wx+', 0o600);
      tryLock(fd);
      // A store into a page that the file system cannot give would be a SIGBUS.
      if (!allocate(fd, termsBytes(termLength))) throw new Error('the file system cannot reserve space');
      const memory = map(fd);
      const owner: Owner = { runId, dataDirectory: this.#dataDirectory };
      seal(FORMAT, Buffer.from(JSON.stringify(owner))).copy(memory.terms.metadata, METADATA_OWNER);
      return memory;
    } catch (error) {
      if (fd !== undefined) {
        fs.closeSync(fd);
        this.remove();
      }
      this.#logger.warn(
        `cannot keep ${termsBytes(termLength)} bytes of terms in ${this.#directory} (${(error as Error).message}): ` +
          'they stay in process memory, and ack "buffered" waits for the disk like "durable"',
      );
      return plainTerms(termLength);
    }
  }

  remove(): void {
    if (fs.existsSync(this.#path)) fs.rmSync(this.#path);
  }

  /** Terms whose process is gone and whose data directory was deleted would take memory for ever. */
  #removeOrphans(): void {
    for (const name of fs.readdirSync(this.#directory).filter((entry) => NAME_PATTERN.test(entry))) {
      const path = join(this.#directory, name);
      let fd: number | undefined;
      try {
        fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK);
        const owner = readOwner(fd, path);
        if (owner && !fs.existsSync(owner.dataDirectory) && tryLock(fd)) fs.rmSync(path);
      } catch {
        // Another user's, or a newer Weir's.
      } finally {
        if (fd !== undefined) fs.closeSync(fd);
      }
    }
  }
}

/** The descriptor stays open, and locked, for the life of the process. */
function map(fd: number): TermsMemory {
  const bytes = fs.fstatSync(fd).size;
  const shared = { address: mapFile(fd, bytes), bytes };
  return { terms: viewTerms(shared), shared, survivesCrash: true };
}

function readOwner(fd: number, path: string): Owner | undefined {
  const metadataStart = fs.fstatSync(fd).size - METADATA_BYTES;
  if (!isTermLength(metadataStart / TERM_COUNT)) return undefined;
  const bytes = Buffer.alloc(METADATA_BYTES - METADATA_OWNER);
  fs.readSync(fd, bytes, 0, bytes.length, metadataStart + METADATA_OWNER);
  const owner = unseal(FORMAT, bytes, path);
  return owner.state === 'whole' ? (JSON.parse(owner.payload.toString()) as Owner) : undefined;
}
