import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { Cursor, Repayments } from './contracts.ts';
import {
  type Selection,
  type SelectionHistory,
  selectedFrom,
  selectedUntil,
  takeAlike,
  type Waiver,
} from './selection.ts';
import { type SinkPast, UNEDITED, wasSelected, wasWaived, withEdit } from './sink-past.ts';

/** At this many, the half that owe least are summed under one name, so that memory stays bounded. */
const PRODUCERS_MAX = 2048;
const OTHER_PRODUCERS = '(others)';
const FORMER_NAMES_MAX = 16;

interface Debt {
  bytes: number;
}

export interface SavedCursor extends SelectionHistory {
  identity: string;
  position: number;
  neededUntil: number;
  past?: SinkPast | undefined;
  /** Absent while they are being counted again. */
  counts?: { records: number; bytes: number; storedBytes: number; debts: [string, number][] } | undefined;
}

/** One sink's position, and what each producer owes it. Only positions decide what is kept. */
export class SinkCursor implements Cursor, SelectionHistory {
  readonly identity: string;
  selection: Selection;
  earlier: SelectionHistory['earlier'];
  waivers: Waiver[];
  formerNames: string[];
  past: SinkPast;
  position: number;
  /** The end of the last entry that it selects. */
  neededUntil: number;
  /** Its sink has left the spec: it takes nothing new, and keeps what it had. */
  removed: boolean;
  /** False until the range between the position and the tail has been counted. */
  counted: boolean;
  readonly debts = new Map<string, Debt>();
  #records = 0;
  #bytes = 0;
  #storedBytes = 0;
  #lastChargedPosition = -1;
  #lastLabel: Label | undefined;
  #lastSelectedFrom = 0;
  #lastSelectedUntil = 0;
  readonly #onAdvance: (position: number) => void;

  constructor(saved: SavedCursor, onAdvance: (position: number) => void) {
    this.identity = saved.identity;
    this.selection = saved.selection;
    this.earlier = saved.earlier;
    this.waivers = saved.waivers;
    this.formerNames = saved.formerNames;
    this.past = saved.past ?? UNEDITED;
    this.position = saved.position;
    this.neededUntil = saved.neededUntil;
    this.removed = saved.removed;
    this.counted = saved.counts !== undefined;
    this.#records = saved.counts?.records ?? 0;
    this.#bytes = saved.counts?.bytes ?? 0;
    this.#storedBytes = saved.counts?.storedBytes ?? 0;
    for (const [producer, bytes] of saved.counts?.debts ?? []) this.debts.set(producer, { bytes });
    this.#onAdvance = onAdvance;
    if (!this.hasBacklog) this.forgetCounts();
  }

  get name(): string {
    return this.selection.name;
  }

  get hasBacklog(): boolean {
    return this.position < this.neededUntil;
  }

  get lagRecords(): number {
    return this.hasBacklog ? Math.max(this.#records, 0) : 0;
  }

  get lagBytes(): number {
    return this.hasBacklog ? Math.max(this.#bytes, 0) : 0;
  }

  /** What the entries that it is owed take in the log, whole and with their frames. Infinity while it is counted. */
  get storedBytes(): number {
    if (!this.hasBacklog) return 0;
    return this.counted ? this.#storedBytes : Infinity;
  }

  selects(label: Label, position: number): boolean {
    if (label !== this.#lastLabel) {
      this.#lastLabel = label;
      this.#lastSelectedFrom = selectedFrom(this, label);
      this.#lastSelectedUntil = selectedUntil(this, label);
    }
    return position < this.#lastSelectedUntil && position >= this.#lastSelectedFrom;
  }

  standingOf(label: Label, position: number): 'selected' | 'waived' | undefined {
    const current = this.removed ? undefined : this.selection;
    const isOwed = position >= this.position && this.selects(label, position);
    if (isOwed) return 'selected';
    const wasItsOwn =
      wasSelected(this.past, current, label, position) || this.formerNames.includes(label.target);
    if (!wasItsOwn) return undefined;
    return wasWaived(this.past, label, position) ? 'waived' : 'selected';
  }

  /**
   * Makes `selection` the one in force from `position` on; undefined removes the sink.
   * Returns whether it may now be owed runs that it was not owed before.
   */
  select(selection: Selection | undefined, position: number): boolean {
    const before = this.removed ? undefined : this.selection;
    const alike = before !== undefined && selection !== undefined && takeAlike(before, selection);
    if (before && !(alike && before.name === selection.name)) {
      const others = this.earlier.filter(
        (each) => each.selection.name !== before.name || !takeAlike(each.selection, before),
      );
      this.earlier = [...others, { selection: before, untilPosition: position }];
    }
    if (!alike && (before || selection)) this.past = withEdit(this.past, before, this.position, position);
    if (selection && selection.name !== this.selection.name)
      this.formerNames = [...this.formerNames, this.selection.name].slice(-FORMER_NAMES_MAX);
    this.selection = selection ?? this.selection;
    this.removed = !selection;
    this.#lastLabel = undefined;
    return selection !== undefined && !alike;
  }

  /** Sinks have these names now, so replays that are addressed to them are theirs. */
  yieldNames(names: readonly string[]): void {
    this.formerNames = this.formerNames.filter((name) => !names.includes(name));
    this.#lastLabel = undefined;
  }

  /** Charges the entry's current run to its producer, if this sink takes it. */
  charge(entry: EntryReader): boolean {
    if (entry.position < this.position || !this.selects(entry.label, entry.position)) return false;
    this.neededUntil = Math.max(this.neededUntil, entry.endPosition);
    if (entry.position !== this.#lastChargedPosition) this.#storedBytes += entry.storedBytes;
    this.#lastChargedPosition = entry.position;
    this.#add(entry.label.producer, entry.runBytes, entry.runRecordCount);
    return true;
  }

  advance(position: number, repayments: Repayments): void {
    if (position <= this.position) return;
    this.position = position;
    while (this.earlier.length > 0 && this.earlier[0].untilPosition <= position) this.earlier.shift();
    if (this.waivers.length > 0) this.waivers = this.waivers.filter((each) => each.untilPosition > position);
    const bytesBefore = this.#bytes;
    // Counts can drift, by damage for one; catching up sets them right.
    if (!this.hasBacklog) this.forgetCounts();
    else if (this.counted)
      for (const [producer, { bytes, records }] of repayments) this.#add(producer, -bytes, -records);
    else this.#repayCounted(repayments);
    // Senders repay runs, not entries, so the stored size falls in proportion.
    if (bytesBefore > 0)
      this.#storedBytes = Math.ceil((this.#storedBytes * Math.max(this.#bytes, 0)) / bytesBefore);
    this.#onAdvance(position);
  }

  forgetCounts(): void {
    this.#records = this.#bytes = this.#storedBytes = 0;
    this.#lastChargedPosition = -1;
    this.#lastLabel = undefined;
    if (this.debts.size > 0) this.debts.clear();
  }

  saved(): SavedCursor {
    const { identity, selection, earlier, waivers, formerNames, position, neededUntil, removed } = this;
    const debts = [...this.debts].map(([producer, { bytes }]): [string, number] => [producer, bytes]);
    const counts = this.counted
      ? { records: this.#records, bytes: this.#bytes, storedBytes: this.#storedBytes, debts }
      : undefined;
    return {
      identity,
      selection,
      earlier,
      waivers,
      formerNames,
      position,
      neededUntil,
      removed,
      counts,
      past: this.past,
    };
  }

  /** The sender may pass entries before the count reaches them, and those were never charged. */
  #repayCounted(repayments: Repayments): void {
    for (const [producer, { bytes, records }] of repayments) {
      this.#add(producer, -Math.min(bytes, this.#bytes), -Math.min(records, this.#records));
    }
  }

  #add(producer: string, bytes: number, records: number): void {
    this.#bytes += bytes;
    this.#records += records;
    const debt = this.debts.get(producer);
    const owedBytes = (debt?.bytes ?? 0) + bytes;
    if (owedBytes <= 0) {
      this.debts.delete(producer);
      // What it repays beyond its own debt was pooled.
      if (owedBytes < 0) this.#addToPool(owedBytes);
    } else if (debt) {
      debt.bytes = owedBytes;
    } else {
      if (this.debts.size >= PRODUCERS_MAX) this.#poolSmallDebts();
      this.debts.set(producer, { bytes });
    }
  }

  #addToPool(bytes: number): void {
    const pooledBytes = (this.debts.get(OTHER_PRODUCERS)?.bytes ?? 0) + bytes;
    if (pooledBytes > 0) this.debts.set(OTHER_PRODUCERS, { bytes: pooledBytes });
    else this.debts.delete(OTHER_PRODUCERS);
  }

  #poolSmallDebts(): void {
    const largestFirst = [...this.debts].sort(([, left], [, right]) => right.bytes - left.bytes);
    let pooledBytes = 0;
    for (const [producer, { bytes }] of largestFirst.slice(PRODUCERS_MAX / 2)) {
      this.debts.delete(producer);
      pooledBytes += bytes;
    }
    this.#addToPool(pooledBytes);
  }
}
