// The bar above the list: what is selected, and the buttons that act on many downloads.
import type { DaemonView, DownloadState, DownloadView } from '../src/daemon/views.js'
import { toast } from './controls.js'
import { downloadsText } from './describe.js'
import { byId, setText } from './dom.js'
import { currentFilter, isFiltered } from './filter.js'
import { confirmRemoval } from './removal.js'
import { act, call, failureText, refresh } from './rpc.js'
import { clearSelection, isSelected, select, selectedGids } from './selection.js'

export interface Listing {
  readonly shown: readonly DownloadView[]
  /** How many match the filter. */
  readonly total: number
  readonly counts: DaemonView['downloads']
}

const ACTIONS: readonly { id: string; method: string; states: DownloadState[]; done: string }[] = [
  { id: 'pause-selected', method: 'rootget.pauseMany', states: ['active', 'waiting'], done: 'Paused' },
  { id: 'resume-selected', method: 'rootget.resumeMany', states: ['paused'], done: 'Resumed' },
  { id: 'retry-selected', method: 'rootget.resumeMany', states: ['error', 'removed'], done: 'Retrying' },
]

const all = byId<HTMLInputElement>('select-shown')
let onPage: readonly DownloadView[] = []

export function showToolbar({ shown, total, counts }: Listing): void {
  onPage = shown
  const { length } = selectedGids()
  const isAll = shown.length > 0 && shown.every(({ gid }) => isSelected(gid))
  Object.assign(all, { checked: isAll, indeterminate: !isAll && length > 0 })
  setText(byId('selected-count'), length > 0 ? `${length.toLocaleString()} selected` : downloadsText(total))
  byId('selection-actions').hidden = length === 0
  // A disabled button would drop the focus that it has.
  for (const { id, states } of ACTIONS) byId(id).ariaDisabled = String(selectedGids(states).length === 0)
  byId('select-matching').hidden = !isAll || length >= total
  setText(byId('select-matching'), `Select all ${total.toLocaleString()}, on every page`)
  // Beside a filter, "all" could be taken to mean those that it shows.
  byId('queue-actions').hidden = length > 0 || isFiltered()
  byId('pause-all').hidden = counts.active + counts.waiting === 0
  byId('resume-all').hidden = counts.paused === 0
  byId('clear').hidden = counts.complete + counts.error + counts.removed === 0
}

export function removeSelected(): void {
  const known = onPage.filter(({ gid }) => isSelected(gid))
  confirmRemoval(selectedGids(), known)
}

function finish(work: Promise<unknown>): void {
  work.catch((error) => toast(failureText(error))).finally(refresh)
}

async function selectMatching(): Promise<void> {
  const filter = JSON.stringify(currentFilter())
  const gids = await call<string[]>('rootget.findGids', currentFilter())
  const matches = gids.map((gid) => ({ gid }))
  if (filter === JSON.stringify(currentFilter())) select(matches, true)
}

for (const { id, method, states, done } of ACTIONS) {
  byId(id).onclick = () => {
    const gids = selectedGids(states)
    if (gids.length === 0) return
    finish(call<number>(method, gids).then((count) => toast(`${done} ${downloadsText(count)}`)))
  }
}
all.onchange = () => (all.checked ? select(onPage, true) : clearSelection())
byId('select-matching').onclick = () => {
  all.focus()
  finish(selectMatching())
}
byId('remove-selected').onclick = removeSelected
byId('pause-all').onclick = () => act('aria2.pauseAll')
byId('resume-all').onclick = () => act('aria2.unpauseAll')
byId('clear').onclick = () => act('aria2.purgeDownloadResult')
