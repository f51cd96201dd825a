// The parts of each pressure, and who owes the backlog.
import type { SidecarStatus } from '../../../../crds/status.ts';
import { formatBytes } from '../../../../crds/units.ts';
import { bucketRows } from '../bucket-findings.ts';
import { formatPercent } from '../figures.ts';
import { PART_NAMES, SIGNAL_NAMES } from '../findings.ts';
import { html, svg } from './dom.ts';

export function bar(share: number): SVGElement {
  const width = formatPercent(Math.min(1, share || 0));
  return svg('svg', { class: 'bar', 'aria-hidden': 'true' }, svg('rect', { width, height: '100%' }));
}

function meter(name: string, share: number, figure = formatPercent(share)): HTMLElement {
  return html('div', 'meter', html('span', '', name), bar(share), html('span', '', figure));
}

function parts(names: Record<string, string>, values: Record<string, number>, full: number): HTMLElement[] {
  return Object.entries(values).map(([part, value]) => meter(names[part] ?? part, value / full));
}

export function meters({ pressure, scaling, debtors, log, bucket }: SidecarStatus): HTMLElement[] {
  const card = (title: string, rows: HTMLElement[]): HTMLElement =>
    html('div', 'card', html('h2', '', title), ...rows);
  const owed = debtors.map(({ producer, bytes }) =>
    meter(producer, bytes / log.backlogBytes, formatBytes(bytes)),
  );
  const facts =
    bucket &&
    bucketRows(bucket).map(([name, figure]) => html('p', '', html('span', 'quiet', `${name}: `), figure));
  return [
    card('Capacity in use', parts(PART_NAMES, scaling.parts, 100)),
    card('Backlog by producer', owed.length > 0 ? owed : [html('p', 'quiet', 'Nothing is waiting.')]),
    card('Pressure on the gate', parts(SIGNAL_NAMES, pressure.signals, 1)),
    ...(facts ? [card('Bucket', facts)] : []),
  ];
}
