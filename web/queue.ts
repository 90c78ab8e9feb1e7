// The list of downloads.
import type { DaemonView, DownloadView } from '../src/daemon/views.js'
import { percentOf } from '../src/daemon/views.js'
import { button, setIcon } from './controls.js'
import { summaryText, verifiedBadge } from './describe.js'
import { showDetail } from './detail.js'
import { byId, h, keyedList, setText, showText, type Part } from './dom.js'
import { act, call, refresh } from './rpc.js'

const PAGE = 100

const list = byId('downloads')
let shownCount = PAGE
let selected: string | undefined

/** On a narrow screen the detail takes the list's place, and the browser's back button returns. */
export const openedGid = (): string | undefined => /^#downloads\/([\da-f]{16})$/.exec(location.hash)?.[1]

function confirmRemoval({ gid, name }: DownloadView): void {
  const dialog = byId<HTMLDialogElement>('confirm')
  const deleteData = byId<HTMLInputElement>('confirm-delete')
  setText(byId('confirm-name'), name)
  deleteData.checked = false
  dialog.returnValue = ''
  dialog.onclose = () => {
    if (dialog.returnValue) act('rootget.remove', gid, { deleteData: deleteData.checked })
  }
  dialog.showModal()
}

function row(view: DownloadView): Part<DownloadView> {
  const { gid } = view
  const isGoing = (): boolean => view.status === 'active' || view.status === 'waiting'
  const name = Object.assign(h('a.name'), { href: `#downloads/${gid}` })
  const bar = Object.assign(h('progress'), { max: 100 })
  const summary = h('span.muted')
  const failure = h('p.bad-text')
  const badge = verifiedBadge()
  const first = button('icon', () => act('aria2.changePosition', gid, 0, 'POS_SET'))
  const toggle = button('icon', () => act(isGoing() ? 'aria2.pause' : 'rootget.resume', gid))
  const remove = button('icon', () => confirmRemoval(view))
  const element = h(
    'li.download',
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
      name.ariaCurrent = gid === selected ? 'true' : null
      setText(name, (name.title = view.name))
      Object.assign(bar, { value: percentOf(view) ?? 0, ariaLabel: `Progress of ${view.name}` })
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

export async function showQueue({ downloads: counts }: DaemonView): Promise<void> {
  const fetched = await call<DownloadView[]>('rootget.listDownloads', 0, shownCount + 1)
  const views = fetched.slice(0, shownCount)
  const isListed = (gid: string | undefined): boolean => views.some((view) => view.gid === gid)
  selected = [openedGid(), selected].find(isListed) ?? views[0]?.gid
  byId('no-downloads').hidden = views.length > 0
  byId('split').hidden = views.length === 0
  byId('more-downloads').hidden = fetched.length === views.length
  byId('pause-all').hidden = counts.active + counts.waiting === 0
  byId('resume-all').hidden = counts.paused === 0
  byId('clear').hidden = counts.complete + counts.error + counts.removed === 0
  showRows(views)
  await showDetail(selected)
  byId('downloads-view').classList.toggle('opened', isListed(openedGid()))
}

byId('pause-all').onclick = () => act('aria2.pauseAll')
byId('resume-all').onclick = () => act('aria2.unpauseAll')
byId('clear').onclick = () => act('aria2.purgeDownloadResult')
byId('more-downloads').onclick = () => {
  shownCount += PAGE
  refresh()
}

list.onkeydown = (event) => {
  const item = (event.target as HTMLElement).closest('li')
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return
  event.preventDefault()
  const neighbour = event.key === 'ArrowDown' ? item?.nextElementSibling : item?.previousElementSibling
  neighbour?.querySelector('a')?.focus()
}
