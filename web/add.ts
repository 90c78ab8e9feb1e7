// The ways to add a download: typed, pasted, chosen or dropped.
import { isCatalogLink } from '../src/link/catalog-prefix.js'
import { chosenOptions, clearOptions } from './add-options.js'
import { toast } from './controls.js'
import { byId, showText } from './dom.js'
import { call, failureText, Refusal, refresh } from './rpc.js'

/** In base64 it must fit one request. */
const MAX_METALINK_BYTES = 5 * 2 ** 20

const form = byId<HTMLFormElement>('add')
const links = byId<HTMLTextAreaElement>('links')
const chooser = byId<HTMLInputElement>('metalink')
const overlay = byId('drop')

async function attempt(work: () => Promise<unknown>): Promise<void> {
  showText(byId('add-error'), undefined)
  if (!location.hash.startsWith('#downloads')) location.hash = '#downloads'
  try {
    await work().then(clearOptions)
  } catch (error) {
    showText(byId('add-error'), failureText(error))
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
  const dir = prompt('Which folder, in the download folder, should follow this catalogue?')
  if (!dir) return
  await call('rootget.follow', text.trim(), { dir })
  location.hash = '#holdings'
  if (links.value === text) links.value = ''
}

async function addFiles(files: readonly File[]): Promise<void> {
  for (const file of files) {
    if (file.size > MAX_METALINK_BYTES) throw new Refusal(`${file.name} is too large for a Metalink`)
    const bytes = new Uint8Array(await file.arrayBuffer())
    const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
    const { length } = await call<string[]>('aria2.addMetalink', base64, chosenOptions())
    toastAdded(length)
  }
}

export function enableAdding(): void {
  form.onsubmit = (event) => {
    event.preventDefault()
    void attempt(() => addText(links.value))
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
