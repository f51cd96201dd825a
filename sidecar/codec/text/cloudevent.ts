// One CloudEvent in the JSON format.
import { scanValue, skipSpace } from './json-scanner.ts';

export const EVENT_TYPE = 'application/cloudevents+json';
export const KEY_ATTRIBUTE = 'partitionkey';
const REQUIRED = ['specversion', 'id', 'source', 'type'];
const OPEN_OBJECT = 0x7b;
const QUOTE = 0x22;

export type EventAttributes = Record<string, string | undefined>;

export function missingAttribute(attributes: EventAttributes): string | undefined {
  return REQUIRED.find((name) => !attributes[name]);
}

/** The members of valid JSON that Weir needs, without building its data. */
export function attributesIn(event: Buffer): EventAttributes {
  const attributes: EventAttributes = {};
  const end = event.length;
  if (event[0] !== OPEN_OBJECT) return attributes;
  for (let at = skipSpace(event, 1, end); event[at] === QUOTE; ) {
    const nameEnd = scanValue(event, at, end);
    const valueStart = skipSpace(event, skipSpace(event, nameEnd, end) + 1, end);
    const valueEnd = scanValue(event, valueStart, end);
    const name: string = JSON.parse(event.toString('utf8', at, nameEnd));
    if (event[valueStart] === QUOTE && (name === KEY_ATTRIBUTE || REQUIRED.includes(name))) {
      attributes[name] = JSON.parse(event.toString('utf8', valueStart, valueEnd));
    }
    at = skipSpace(event, skipSpace(event, valueEnd, end) + 1, end);
  }
  return attributes;
}
