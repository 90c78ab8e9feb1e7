// The ways to add a download: typed, pasted, chosen or dropped.
import { MAX_FILES_SHOWN, type DownloadDetail } from '../src/daemon/views.js'
import { isCatalogLink } from '../src/link/catalog-prefix.js'
import { chosenOptions, clearOptions, markFaults } from './add-options.js'
import { toast } from './controls.js'
import { byId, h } from './dom.js'
import { isFiltered, showOnly } from './filter.js'
import { call, failureText, Refusal, refresh } from './rpc.js'

/** In base64 it must fit one request. */
const MAX_FILE_BYTES = 5 * 2 ** 20

const form = byId<HTMLFormElement>('add')
const links = byId<HTMLTextAreaElement>('links')
const chooser = byId<HTMLInputElement>('metalink')
const overlay = byId('drop')

/** Options that are wrong, each with its reason. */
class OptionFaults extends Error {
  constructor(readonly faults: Record<string, string>) {
    super()
  }
}

async function checkOptions(): Promise<void> {
  const faults = await call<Record<string, string>>('rootget.checkOptions', chosenOptions())
  if (Object.keys(faults).length > 0) throw new OptionFaults(faults)
}

function showErrors(lines: readonly string[]): void {
  byId('add-error').hidden = lines.length === 0
  byId('add-error').replaceChildren(...lines.map((line) => h('p', line)))
}

async function attempt(work: () => Promise<unknown>): Promise<void> {
  showErrors([])
  markFaults({})
  if (!location.hash.startsWith('#downloads') || !form.offsetParent) location.hash = '#downloads'
  try {
    await checkOptions()
    await work()
    clearOptions()
    // A filter could hide what was just added.
    if (isFiltered()) showOnly()
  } catch (error) {
    const lines = error instanceof OptionFaults ? markFaults(error.faults) : [failureText(error)]
    showErrors(lines)
  }
  refresh()
}

/** A space starts another address only before a scheme: a pasted name may hold one. */
const addressesIn = (line: string): string[] => line.split(/\s+(?=[a-z]+:)/i)

/** Only a hash shows that lines are mirrors of one file. Without one, each line is a download of its own. */
function downloadsIn(text: string, hasChecksum: boolean): string[] {
  const lines = text.trim().split(/\s*[\r\n]\s*/)
  const hasHash =
    hasChecksum || lines.flatMap(addressesIn).some((address) => /^\W*(magnet|urn):/i.test(address))
  return hasHash ? [lines.join('\n')] : [...new Set(lines)]
}

async function addDownloads(text: string): Promise<void> {
  const options = chosenOptions()
  const downloads = downloadsIn(text, 'checksum' in options)
  if (downloads.length > 1 && options.out)
    throw new OptionFaults({ out: `it is for one download, and these lines are ${downloads.length}` })
  const refused: { download: string; error: unknown }[] = []
  for (const download of downloads) {
    await call('aria2.addUri', download.split('\n').flatMap(addressesIn), options).catch((error: unknown) =>
      refused.push({ download, error }),
    )
  }
  const added = downloads.length - refused.length
  if (added > 0) toastAdded(added)
  // What was refused stays, to be mended and sent again without the rest.
  if (links.value === text) links.value = refused.map(({ download }) => download).join('\n')
  if (refused[0]) throw refused[0].error
}

const toastAdded = (count: number): void =>
  toast(count === 1 ? 'Added to the queue' : `Added ${count} downloads`)

async function addText(text: string): Promise<void> {
  if (!isCatalogLink(text)) return addDownloads(text)
  const { dir, ...others } = chosenOptions()
  const faults = Object.keys(others).map((name) => [name, 'it does not go with a catalogue’s link'] as const)
  if (faults.length > 0) throw new OptionFaults(Object.fromEntries(faults))
  if (!dir) throw new OptionFaults({ dir: 'name the folder that should follow this catalogue' })
  await call('rootget.follow', text.trim(), { dir })
  location.hash = '#holdings'
  if (links.value === text) links.value = ''
}

/** A torrent of several files waits for a choice among them, unless the options have made one. */
async function addTorrent(base64: string): Promise<void> {
  const options = chosenOptions()
  const isSettled = ['pause', 'select-file', 'include', 'exclude'].some((name) => name in options)
  const gid = await call<string>(
    'aria2.addTorrent',
    base64,
    [],
    isSettled ? options : { ...options, pause: 'true' },
  )
  if (isSettled) return toastAdded(1)
  const { fileCount = 1 } = await call<DownloadDetail>('rootget.getDownload', gid)
  if (fileCount === 1 || fileCount > MAX_FILES_SHOWN)
    return call('aria2.unpause', gid).then(() => toastAdded(1))
  location.hash = `#downloads/${gid}`
  toast('Choose its files, and start it')
}

async function addFiles(files: readonly File[]): Promise<void> {
  for (const file of files) {
    if (file.size > MAX_FILE_BYTES) throw new Refusal(`${file.name} is too large for a Metalink or a torrent`)
    const bytes = new Uint8Array(await file.arrayBuffer())
    const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
    if (/\.torrent$/i.test(file.name) || /^d\d+:/.test(String.fromCharCode(...bytes.subarray(0, 8))))
      await addTorrent(base64)
    else toastAdded((await call<string[]>('aria2.addMetalink', base64, chosenOptions())).length)
  }
}

export function enableAdding(): void {
  let isSending = false
  form.onsubmit = (event) => {
    event.preventDefault()
    if (isSending) return
    isSending = true
    const text = links.value
    void attempt(() => addText(text)).finally(() => (isSending = false))
  }
  links.onkeydown = (event) => {
    if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return
    event.preventDefault()
    form.requestSubmit()
  }
  byId('choose').onclick = () => chooser.click()
  chooser.onchange = () => {
    const files = [...chooser.files!]
    void attempt(() => addFiles(files)).then(() => (chooser.value = ''))
  }

  // The page's own links and icons are not things to download.
  document.ondragstart = () => false
  document.ondragenter = () => (overlay.hidden = false)
  document.ondragover = (event) => event.preventDefault()
  overlay.ondragleave = () => (overlay.hidden = true)
  document.ondrop = (event) => {
    event.preventDefault()
    overlay.hidden = true
    const files = [...event.dataTransfer!.files]
    const text = event.dataTransfer!.getData('text/plain')
    void attempt(() => (files.length > 0 ? addFiles(files) : addText(text)))
  }
}
