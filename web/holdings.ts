// What the daemon serves: folders, and a page of files.
import type { DaemonView, FolderView, HoldingsPage, HoldingView } from '../src/daemon/views.js'
import { sizeText } from '../src/util/format.js'
import { button, copyLink, icon, setIcon } from './controls.js'
import { byId, h, keyedList, setText, showText, type Part } from './dom.js'
import { act, call, refresh } from './rpc.js'

const PAGE = 50

const search = byId<HTMLInputElement>('search')
let offset = 0

interface Entry {
  readonly key: string
  readonly name: string
  readonly about: string
  readonly state: readonly [label: string, tone: string]
  readonly link: string | undefined
  /** The call that ends its serving. */
  readonly stop: readonly [method: string, param: string]
}

function entryRow(entry: Entry): Part<Entry> {
  const name = h('span.name')
  const about = h('p.muted.name')
  const badge = h('span')
  const copy = button('', () => void copyLink(entry.link!), icon('copy'), 'Copy link')
  const stop = button('icon', () => {
    if (confirm(`Stop serving ${entry.name}? Nothing is deleted.`)) act(...entry.stop)
  })
  return {
    element: h('li.holding', h('div.text', name, about), h('div.actions', badge, copy, stop)),
    update(now) {
      entry = now
      setText(name, (name.title = entry.name))
      setText(about, (about.title = entry.about))
      setText(badge, entry.state[0])
      badge.className = `badge ${entry.state[1]}`
      Object.assign(copy, { hidden: !entry.link, ariaLabel: `Copy link to ${entry.name}` })
      setIcon(stop, 'remove', `Stop serving ${entry.name}`)
    },
  }
}

const fileEntry = ({ path, name, size, urn, state, link }: HoldingView): Entry => ({
  key: path,
  name,
  about: `${sizeText(size)} · ${urn}`,
  state: state === 'held' ? ['Seeding', 'good'] : [state === 'missing' ? 'Missing' : 'Changed', 'warn'],
  link,
  stop: ['rootget.removeHolding', path],
})

function folderEntry({ gid, kind, path, shard, status, error, catalogLink }: FolderView): Entry {
  const states = {
    starting: ['Starting', 'plain'],
    active: [kind === 'seed' ? 'Seeding' : 'Following', 'good'],
    error: ['Failed', 'bad'],
  } as const
  const role =
    kind === 'seed' ? 'A local folder' : `A copy of ${shard ? `shard ${shard} of ` : ''}a catalogue`
  return {
    key: gid,
    name: path,
    about: error ?? role,
    state: states[status],
    link: catalogLink,
    stop: ['rootget.remove', gid],
  }
}

const showFiles = keyedList(byId('holdings'), (entry: Entry) => entry.key, entryRow)
const showFolders = keyedList(byId('folders'), (entry: Entry) => entry.key, entryRow)

export async function showHoldings({ serving }: DaemonView): Promise<void> {
  const [folders, { holdings, more }] = await Promise.all([
    call<FolderView[]>('rootget.listFolders'),
    call<HoldingsPage>('rootget.listHoldings', offset, PAGE, search.value.trim()),
  ])
  if (holdings.length === 0 && offset > 0) return turnTo(offset - PAGE)
  byId('folders-card').hidden = folders.length === 0
  showFolders(folders.map(folderEntry))
  showFiles(holdings.map(fileEntry))
  const empty = serving.enabled
    ? 'Finished downloads appear here, and are served to others.'
    : 'Nothing is served.'
  const none = search.value ? 'No file matches.' : empty
  showText(byId('no-holdings'), holdings.length === 0 ? none : undefined)
  byId('pager').hidden = offset === 0 && !more
  byId<HTMLButtonElement>('previous').disabled = offset === 0
  byId<HTMLButtonElement>('next').disabled = !more
  setText(byId('page-range'), `${offset + 1}–${offset + holdings.length}`)
}

function turnTo(start: number): void {
  offset = Math.max(start, 0)
  refresh()
}

search.oninput = () => turnTo(0)
byId('previous').onclick = () => turnTo(offset - PAGE)
byId('next').onclick = () => turnTo(offset + PAGE)
