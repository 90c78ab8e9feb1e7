// Which downloads are ticked. They are kept by id, so a refresh or a turn of the page changes nothing.
import type { DownloadState } from '../src/daemon/views.js'
import { call } from './rpc.js'

/** With the state of each, as last heard. */
const selected = new Map<string, DownloadState | undefined>()
/** Where a range starts. */
let anchor: string | undefined
let notify = (): void => {}

export const onSelectionChange = (listener: () => void): void => void (notify = listener)
export const isSelected = (gid: string): boolean => selected.has(gid)

/** All of them, or those in one of `states`. */
export const selectedGids = (states?: readonly DownloadState[]): string[] =>
  [...selected].filter(([, state]) => !states || (state && states.includes(state))).map(([gid]) => gid)

export interface Selectable {
  readonly gid: string
  readonly status?: DownloadState
}

export function select(downloads: readonly Selectable[], isOn: boolean): void {
  for (const { gid, status } of downloads) {
    if (isOn) selected.set(gid, status ?? selected.get(gid))
    else selected.delete(gid)
  }
  notify()
}

/** Turns one download on or off. As a range, all of `shown` between it and the last one turned follow it. */
export function toggle(shown: readonly Selectable[], gid: string, isRange: boolean): void {
  const to = shown.findIndex((each) => each.gid === gid)
  const start = isRange ? shown.findIndex((each) => each.gid === anchor) : -1
  const from = start < 0 ? to : start
  anchor = gid
  select(shown.slice(Math.min(from, to), Math.max(from, to) + 1), !selected.has(gid))
}

export function clearSelection(): void {
  selected.clear()
  anchor = undefined
  notify()
}

/** Learns their states, and drops those that have left the list. */
export async function updateSelection(): Promise<void> {
  const gids = selectedGids()
  if (gids.length === 0) return
  const states = await call<(DownloadState | null)[]>('rootget.getStates', gids)
  for (const [index, gid] of gids.entries()) {
    const state = states[index]
    if (!state) selected.delete(gid)
    else if (selected.has(gid)) selected.set(gid, state)
  }
}
