// A torrent's files, and the choice among them.
import type { DownloadDetail, FileView } from '../src/daemon/views.js'
import { countText, sizeText } from '../src/util/format.js'
import { button, toast } from './controls.js'
import { h, keyedList, setText, type Part } from './dom.js'
import { arrowRows } from './rows.js'
import { call, failureText, refresh } from './rpc.js'

/** As `select-file` takes them: `1,4-6`. */
function runsOf(numbers: readonly number[]): string {
  const all = new Set(numbers)
  const starts = numbers.filter((number) => !all.has(number - 1))
  const ends = numbers.filter((number) => !all.has(number + 1))
  return starts.map((start, index) => (start === ends[index] ? start : `${start}-${ends[index]}`)).join(',')
}

export function fileChoice(gid: string): Part<DownloadDetail> {
  /** Ticks that the daemon has not been told of. */
  const changes = new Map<number, boolean>()
  let view: DownloadDetail | undefined
  const isTicked = (file: FileView): boolean => changes.get(file.number) ?? file.isChosen
  const isOpen = (): boolean =>
    ['active', 'waiting', 'paused'].includes(view?.status ?? '') && view?.fileCount === view?.files?.length

  function tick(files: readonly FileView[], isChosen: boolean): void {
    for (const { number } of files) changes.set(number, isChosen)
    show()
  }

  async function apply(): Promise<void> {
    const numbers = (view?.files ?? []).filter(isTicked).map(({ number }) => number)
    await call('aria2.changeOption', gid, { 'select-file': runsOf(numbers), include: '', exclude: '' })
    if (view?.status === 'paused') await call('aria2.unpause', gid)
  }

  function row(file: FileView): Part<FileView> {
    const box = Object.assign(h('input'), { type: 'checkbox', onchange: () => tick([file], box.checked) })
    const done = h('span.muted')
    const name = Object.assign(h('span.name', file.name), { title: file.name })
    return {
      element: h('li', h('label', box, name, done, h('span.size', sizeText(file.size)))),
      update(now) {
        Object.assign(box, { checked: isTicked(now), disabled: !isOpen() })
        setText(done, now.completedBytes > 0 ? `${Math.floor((100 * now.completedBytes) / now.size)}%` : '')
      },
    }
  }

  const list = Object.assign(h('ul'), { ariaLabel: 'Files of the torrent' })
  const rows = arrowRows(list, 'input')
  const showRows = keyedList(list, (file: FileView) => String(file.number), row)
  const all = Object.assign(h('input'), { type: 'checkbox', ariaLabel: 'All files' })
  all.onchange = () => tick(view?.files ?? [], all.checked)
  const summary = h('h3')
  const confirm = button('primary', () => {
    void apply()
      .catch((error) => toast(failureText(error)))
      .finally(refresh)
  })
  const element = h('section.files', h('div.line', h('label', all, summary), confirm), list)

  function show(): void {
    const { files = [], fileCount = 0, status } = view ?? {}
    for (const { number, isChosen } of files)
      if (changes.get(number) === isChosen || !isOpen()) changes.delete(number)
    const ticked = files.filter(isTicked)
    const size = sizeText(ticked.reduce((sum, file) => sum + file.size, 0))
    const counted = countText(fileCount, 'file')
    element.hidden = files.length === 0
    setText(
      summary,
      fileCount > files.length
        ? `The first ${files.length} of ${counted}`
        : `${ticked.length} of ${counted}, ${size}`,
    )
    const isAll = ticked.length === files.length
    Object.assign(all, { checked: isAll, indeterminate: !isAll && ticked.length > 0, disabled: !isOpen() })
    setText(confirm, status === 'paused' ? 'Download these' : 'Apply')
    confirm.hidden = !isOpen() || (changes.size === 0 && status !== 'paused')
    confirm.disabled = ticked.length === 0
    showRows(files)
    rows.update()
  }

  return {
    element,
    update(now) {
      view = now
      show()
    },
  }
}
