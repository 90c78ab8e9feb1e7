// The files of a folder's link, and the downloads that came from one Metalink or repository.
import type { DownloadDetail, SetFileView, SetView } from '../src/daemon/views.js'
import { countText, sizeText } from '../src/util/format.js'
import { button } from './controls.js'
import { stateText } from './describe.js'
import { h, keyedList, setText, type Part } from './dom.js'
import { showOnly } from './filter.js'
import { arrowRows } from './rows.js'
import { call } from './rpc.js'

/** A set may have thousands of files, so it is asked for less often than the rest. */
const REFRESH_MS = 1500

function fileRow({ gid, name }: SetFileView): Part<SetFileView> {
  const label = gid ? Object.assign(h('a.name', name), { href: `#downloads/${gid}` }) : h('span.name', name)
  const state = h('span')
  const size = h('span.size')
  label.title = name
  return {
    element: h('li.member', label, state, size),
    update(file) {
      const percent = file.size ? Math.floor((100 * (file.completedBytes ?? 0)) / file.size) : 0
      state.className = file.status === 'error' ? 'bad-text' : 'muted'
      setText(state, file.status === 'active' && percent > 0 ? `${percent}%` : stateText(file))
      setText(size, file.size === undefined ? '' : sizeText(file.size))
    },
  }
}

function headingOf({ kind, files, more }: SetView, isComplete: boolean): string {
  const counted = countText(files.length, 'file')
  if (kind === 'folder')
    return `${more ? 'The first ' : ''}${counted} in the folder${isComplete ? '' : ' so far'}`
  if (more) return `The first ${counted} of this set`
  const complete = files.filter(({ status }) => status === 'complete').length
  const failed = files.filter(({ status }) => status === 'error').length
  return `A set of ${counted}: ${complete} complete${failed > 0 ? `, ${failed} failed` : ''}`
}

export function setFiles(gid: string): Part<DownloadDetail> {
  const heading = h('h3')
  const list = Object.assign(h('ul'), { ariaLabel: 'Files of the set' })
  const showRows = keyedList(list, (file: SetFileView) => file.gid ?? file.name, fileRow)
  const rows = arrowRows(list, 'a')
  let set: SetView | null = null
  const only = button(
    '',
    () => {
      showOnly(set?.id)
      location.hash = '#downloads'
    },
    'Show only these',
  )
  const element = Object.assign(h('section.files', h('div.line', heading, only), list), { hidden: true })
  let asked = { at: -Infinity, status: '' }
  let isAsking = false

  async function load(): Promise<void> {
    // The page reports a daemon that is away, and the next refresh asks again.
    set = await call<SetView | null>('rootget.getSet', gid).catch(() => set)
    element.hidden = !set || set.files.length === 0
    if (!set) return
    setText(heading, headingOf(set, asked.status === 'complete'))
    only.hidden = set.id === undefined
    // Rows without a link take no focus, so the list does, to be scrolled by keys.
    if (set.kind === 'folder') list.tabIndex = 0
    showRows(set.files)
    rows.update()
  }

  return {
    element,
    update({ status }) {
      const isSettled = set?.kind === 'folder' && status !== 'active'
      const isFresh = isSettled || performance.now() - asked.at < REFRESH_MS
      if (isAsking || (status === asked.status && isFresh)) return
      asked = { at: performance.now(), status }
      isAsking = true
      void load().finally(() => (isAsking = false))
    },
  }
}
