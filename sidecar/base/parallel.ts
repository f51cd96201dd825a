/** Runs `count` actions at once. After a failure it starts no more, and rejects once all have ended. */
export async function inParallel<Item>(
  items: Iterable<Item>,
  count: number,
  action: (item: Item) => Promise<unknown>,
): Promise<void> {
  const iterator = items[Symbol.iterator]();
  const errors: unknown[] = [];
  const work = async (): Promise<void> => {
    for (let next = iterator.next(); !next.done && errors.length === 0; next = iterator.next()) {
      await action(next.value).catch((error) => errors.push(error));
    }
  };
  await Promise.all(Array.from({ length: count }, work));
  if (errors.length > 0) throw errors[0];
}
