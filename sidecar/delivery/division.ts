// Sends a rejected record in pieces, as an OTLP export can be, so that its good items still arrive.
// A receiver may keep the good items of a request that it rejects, so each round can duplicate them.
// Hence few rounds, of many pieces each.
import type { LogRecord } from '../record/entry.ts';
import type { Sink } from '../sdk/sink.ts';
import type { Rejected } from './dead-letters/rejected.ts';

/** Halving this often gives 16 pieces. */
const HALVINGS = 4;
const ROUNDS_MAX = 3;
const PIECES_MAX = 128;

/** The pieces of one record or piece. */
interface Family {
  whole: Rejected;
  round: number;
  unsent: LogRecord[];
  rejected: Rejected[];
  /** None of its pieces has been taken or was too large. */
  hopeless: boolean;
}

export class Division {
  readonly #sink: Sink;
  /** The last is being sent. */
  readonly #families: Family[] = [];
  #pieces = 0;

  constructor(sink: Sink) {
    this.#sink = sink;
  }

  /** The piece to send next; undefined when all are settled. */
  get piece(): LogRecord | undefined {
    return this.#families.at(-1)?.unsent[0];
  }

  /** Returns the pieces that are dead letters now. */
  taken(): Rejected[] {
    const family = this.#families[this.#families.length - 1];
    family.unsent.shift();
    family.hopeless = false;
    return this.#advance();
  }

  /** For the whole record at first, and then for `piece`. Returns what is a dead letter now. */
  rejected(letter: Rejected, tooLarge: boolean): Rejected[] {
    const family = this.#families.at(-1);
    family?.unsent.shift();
    const round = family?.round ?? 0;
    // Of a request that is too large nothing is kept, so halving it duplicates nothing and has no bound.
    if (tooLarge && family) family.hopeless = false;
    if (tooLarge || !family) {
      const opened = tooLarge ? this.#open(letter, round, 1) : this.#open(letter, 1, HALVINGS);
      return opened ? [] : [letter, ...this.#advance()];
    }
    family.rejected.push(letter);
    return this.#advance();
  }

  /** Finds the next piece to send. Returns those that turn out to be dead letters on the way. */
  #advance(): Rejected[] {
    const letters: Rejected[] = [];
    for (let family = this.#families.at(-1); family; family = this.#families.at(-1)) {
      // A rejected piece is divided further only once another has shown that not all are bad.
      const letter = family.hopeless ? undefined : family.rejected.shift();
      if (letter) {
        const mayDivide = family.round < ROUNDS_MAX && this.#pieces + 2 ** HALVINGS <= PIECES_MAX;
        if (!(mayDivide && this.#open(letter, family.round + 1, HALVINGS))) letters.push(letter);
        continue;
      }
      if (family.unsent.length > 0) break;
      this.#families.pop();
      if (family.hopeless) letters.push(family.whole);
    }
    return letters;
  }

  #open(whole: Rejected, round: number, halvings: number): boolean {
    let unsent = [whole.record];
    for (let count = 0; count < halvings; count++) unsent = unsent.flatMap((each) => this.#halve(each));
    if (unsent.length < 2) return false;
    if (halvings > 1) this.#pieces += unsent.length;
    this.#families.push({ whole, round, unsent, rejected: [], hopeless: halvings > 1 });
    return true;
  }

  #halve(record: LogRecord): LogRecord[] {
    try {
      return this.#sink.divide?.(record) ?? [record];
    } catch {
      return [record]; // Too malformed to divide.
    }
  }
}
