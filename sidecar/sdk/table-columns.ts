// What the sinks that write to a table share.
import { DEFAULT_COLUMNS } from '../codec/text/row.ts';

interface TableSpec {
  table: string;
  columns?: Record<string, string> | undefined;
}

/** A sink makes a missing table only for the default columns, since it knows no types for the user's own. */
export function checkMayCreate({ table, columns }: TableSpec): void {
  if (columns) throw new Error(`the table ${table} does not exist: make it, since the sink has \`columns\``);
}

/** Of a table's columns, those that the sink writes, in its order. Throws if one that it needs is missing. */
export function writtenColumns<Column extends { name: string }>(
  { table, columns }: TableSpec,
  existing: readonly Column[],
): Column[] {
  const found = new Map(existing.map((column) => [column.name, column]));
  const names = columns
    ? Object.keys(columns)
    : DEFAULT_COLUMNS.filter((name) => found.has(name) || name === 'value');
  return names.map((name) => {
    const column = found.get(name);
    if (column) return column;
    throw new Error(`the table ${table} has no column "${name}": add it, or set \`columns\` to those it has`);
  });
}
