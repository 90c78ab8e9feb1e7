// Which downloads the list shows: the filter, and the page of what matches.
import {
  DOWNLOAD_STATES,
  type DaemonView,
  type DownloadFilter,
  type DownloadState,
} from '../src/daemon/views.js'
import { stateText } from './describe.js'
import { byId, setText } from './dom.js'
import { refresh } from './rpc.js'

export const PAGE = 100

const text = byId<HTMLInputElement>('filter-text')
const state = byId<HTMLSelectElement>('filter-state')
const choices = DOWNLOAD_STATES.map((status) => new Option(stateText({ status }), status))
let set: string | undefined
let offset = 0

export const pageOffset = (): number => offset
export const isFiltered = (): boolean => Object.values(currentFilter()).some(Boolean)

export const currentFilter = (): DownloadFilter => ({
  text: text.value.trim(),
  status: (state.value || undefined) as DownloadState | undefined,
  set,
})

export function turnTo(start: number): void {
  offset = Math.max(start, 0)
  refresh()
}

function onChange(): void {
  byId('filter-set').hidden = set === undefined
  turnTo(0)
}

/** Shows the downloads of one set, or with no `id`, all downloads. */
export function showOnly(id?: string): void {
  text.value = ''
  state.value = ''
  set = id
  onChange()
}

export function showFilter(counts: DaemonView['downloads'], shown: number, total: number): void {
  for (const choice of choices) {
    const status = choice.value as DownloadState
    choice.hidden = status === 'removed' && counts.removed === 0
    // A browser redraws an open menu when its text changes.
    if (document.activeElement !== state)
      setText(choice, `${stateText({ status })} (${counts[status].toLocaleString()})`)
  }
  byId('no-match').hidden = total > 0
  byId('queue-pager').hidden = total <= PAGE
  byId('queue-previous').ariaDisabled = String(offset === 0)
  byId('queue-next').ariaDisabled = String(offset + shown >= total)
  setText(byId('queue-range'), `${offset + 1}–${offset + shown} of ${total.toLocaleString()}`)
}

state.append(...choices)
text.oninput = onChange
state.onchange = onChange
for (const id of ['show-all', 'leave-set']) byId(id).onclick = () => showOnly()
for (const [id, step] of Object.entries({ 'queue-previous': -PAGE, 'queue-next': PAGE })) {
  byId(id).onclick = () => {
    if (byId(id).ariaDisabled === 'true') return
    turnTo(offset + step)
    byId('downloads').scrollTop = 0
  }
}
