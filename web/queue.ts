// The list of downloads.
import type { DaemonView, DownloadsPage, DownloadView } from '../src/daemon/views.js'
import { percentOf } from '../src/daemon/views.js'
import { button, setIcon } from './controls.js'
import { summaryText, verifiedBadge } from './describe.js'
import { showDetail } from './detail.js'
import { byId, h, keyedList, setText, showText, type Part } from './dom.js'
import { currentFilter, PAGE, pageOffset, showFilter, turnTo } from './filter.js'
import { confirmRemoval } from './removal.js'
import { arrowRows } from './rows.js'
import { act, call } from './rpc.js'
import * as selection from './selection.js'
import { removeSelected, showToolbar, type Listing } from './toolbar.js'

const list = byId('downloads')
let listing: Listing | undefined
/** The download whose detail is shown. */
let detailed: string | undefined
/** What last had the focus, if that was in the queue or the detail. */
let lastFocused: { element: HTMLElement; isInDetail: boolean } | undefined
/** The filter of the rows that are drawn, as JSON. */
let drawnFilter = ''

const shown = (): readonly DownloadView[] => listing?.shown ?? []
const indexOf = (item: Element): number => [...list.children].indexOf(item)

/** On a narrow screen the detail takes the list's place, and the browser's back button returns. */
export const openedGid = (): string | undefined => /^#downloads\/([\da-f]{16})$/.exec(location.hash)?.[1]

function row(view: DownloadView): Part<DownloadView> {
  const { gid } = view
  const isGoing = (): boolean => view.status === 'active' || view.status === 'waiting'
  const box = Object.assign(h('input'), { type: 'checkbox' })
  const name = Object.assign(h('a.name'), { href: `#downloads/${gid}` })
  const bar = Object.assign(h('progress'), { max: 100 })
  const summary = Object.assign(h('span.muted'), { id: `summary-${gid}` })
  const failure = Object.assign(h('p.bad-text'), { id: `failure-${gid}` })
  const badge = verifiedBadge()
  const first = button('icon', () => act('aria2.changePosition', gid, 0, 'POS_SET'))
  const toggle = button('icon', () => act(isGoing() ? 'aria2.pause' : 'rootget.resume', gid))
  const remove = button('icon', () => confirmRemoval([gid], [view]))
  name.setAttribute('aria-describedby', `${summary.id} ${failure.id}`)
  box.onclick = ({ shiftKey }) => selection.toggle(shown(), gid, shiftKey)
  name.onclick = (event) => {
    if (!event.shiftKey) return
    event.preventDefault()
    selection.toggle(shown(), gid, true)
  }
  const element = h(
    'li.download',
    h('label.tick', box),
    h('div.line', name, h('div.actions', first, toggle, remove)),
    bar,
    h('div.line.facts', summary, badge.element),
    failure,
  )
  return {
    element,
    update(now) {
      view = now
      element.dataset.status = view.status
      Object.assign(box, { checked: selection.isSelected(gid), ariaLabel: `Select ${view.name}` })
      name.ariaCurrent = gid === detailed ? 'true' : null
      setText(name, (name.title = view.name))
      Object.assign(bar, { value: percentOf(view) ?? 0, ariaLabel: `Progress of ${view.name}` })
      bar.hidden = view.listedCount !== undefined
      setText(summary, summaryText(view))
      showText(failure, view.error?.message)
      badge.update(view, 0)
      first.hidden = view.status !== 'waiting'
      toggle.hidden = view.status === 'complete'
      setIcon(first, 'first', `Start ${view.name} next`)
      setIcon(remove, 'remove', `Remove ${view.name}`)
      if (isGoing()) setIcon(toggle, 'pause', `Pause ${view.name}`)
      else if (view.status === 'paused') setIcon(toggle, 'play', `Resume ${view.name}`)
      else setIcon(toggle, 'retry', `Retry ${view.name}`)
    },
  }
}

const showRows = keyedList(list, (view: DownloadView) => view.gid, row)
const rows = arrowRows(list, 'a', (from, to, { shiftKey }) => {
  const ends = [indexOf(from), indexOf(to)]
  if (shiftKey) selection.select(shown().slice(Math.min(...ends), Math.max(...ends) + 1), true)
})

/** The row where the user last was, or else the nearest field that is in sight. */
export function focusQueue(): void {
  if (!rows.focus()) byId(byId('split').hidden ? 'links' : 'filter-text').focus()
}

/** A row or a button that had the focus may have gone. */
function rescueFocus(): void {
  if (!lastFocused || lastFocused.element.offsetParent) return
  const { element, isInDetail } = lastFocused
  if (document.activeElement !== document.body && document.activeElement !== element) return
  lastFocused = undefined
  if ((isInDetail || !list.offsetParent) && byId('detail').offsetParent) byId('detail').focus()
  else focusQueue()
}

function draw(): void {
  if (!listing) return
  showRows(listing.shown)
  rows.update()
  showToolbar(listing)
}

export async function showQueue({ downloads: counts }: DaemonView): Promise<void> {
  const offset = pageOffset()
  const filter = currentFilter()
  const [{ downloads, total }] = await Promise.all([
    call<DownloadsPage>('rootget.findDownloads', filter, offset, PAGE),
    selection.updateSelection(),
  ])
  if (downloads.length === 0 && offset > 0) return turnTo(PAGE * Math.floor((total - 1) / PAGE))
  const unasked = downloads.find(({ gid }) => gid === detailed) ?? downloads[0]
  const isOpened = openedGid() !== undefined && (await showDetail(openedGid()))
  if (!isOpened) await showDetail(unasked?.gid)
  detailed = isOpened ? openedGid() : unasked?.gid
  listing = { shown: downloads, total, counts }
  const isEmpty = total === 0 && Object.values(counts).every((count) => count === 0)
  byId('no-downloads').hidden = !isEmpty
  byId('split').hidden = isEmpty
  byId('detail').hidden = detailed === undefined
  byId('downloads-view').classList.toggle('opened', isOpened)
  // No button may act on downloads that a new filter hides.
  if (drawnFilter !== JSON.stringify(filter)) selection.clearSelection()
  drawnFilter = JSON.stringify(filter)
  showFilter(counts, downloads.length, total)
  draw()
  rescueFocus()
}

selection.onSelectionChange(draw)
document.addEventListener('focusin', ({ target }) => {
  const element = target as HTMLElement
  lastFocused = byId('split').contains(element)
    ? { element, isInDetail: byId('detail').contains(element) }
    : undefined
})

list.addEventListener('keydown', (event) => {
  const target = event.target as HTMLElement
  const item = target.closest('li')
  const view = item && shown()[indexOf(item)]
  if (!view) return
  if (event.key === ' ' && target.matches('a')) selection.toggle(shown(), view.gid, event.shiftKey)
  else if (event.key === 'a' && (event.ctrlKey || event.metaKey)) selection.select(shown(), true)
  else if (event.key !== 'Delete') return
  else if (selection.selectedGids().length > 0) removeSelected()
  else confirmRemoval([view.gid], [view])
  event.preventDefault()
})

byId('queue').onkeydown = ({ key, target }) => {
  if (key !== 'Escape') return
  if (byId('selection-actions').contains(target as Node)) focusQueue()
  selection.clearSelection()
}

byId('detail').onkeydown = ({ key }) => {
  if (key !== 'Escape') return
  if (list.offsetParent) focusQueue()
  else location.hash = '#downloads'
}
