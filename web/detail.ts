// All about the selected download.
import type { DownloadDetail } from '../src/daemon/views.js'
import { percentOf } from '../src/daemon/views.js'
import { durationText, sizeText, speedText } from '../src/util/format.js'
import { button, copyLink, icon } from './controls.js'
import { amountText, stateText, verificationOf, verifiedBadge } from './describe.js'
import { byId, h, keyedList, setText, showText, type Part } from './dom.js'
import { fileChoice } from './files.js'
import { act, call, Refusal } from './rpc.js'
import { setFiles } from './set.js'
import { segmentMap, sourceTable, speedPlot } from './sources.js'

const PLAYABLE = /\.(mp4|m4v|mov|webm|mkv|ogv|mp3|m4a|ogg|opus|flac|wav)$/i
const LIMITS = [0, 0.25, 1, 4, 16, 64].map((mebibytes) => mebibytes * 2 ** 20)

function figures(): Part<DownloadDetail> {
  const element = h('dl.figures')
  const show = keyedList(
    element,
    ([label]: string[]) => label!,
    ([label]) => {
      const value = h('dd')
      return { element: h('div', h('dt', label!), value), update: ([, text]) => setText(value, text!) }
    },
  )
  return {
    element,
    update(view) {
      const { status, speed, secondsLeft, uploadedBytes } = view
      const percent = percentOf(view)
      element.hidden = view.listedCount !== undefined
      const running = [
        ['Speed', speedText(speed)],
        ['Time left', secondsLeft === undefined ? '–' : durationText(secondsLeft)],
      ]
      show([
        [stateText(view), percent === undefined ? '–' : `${percent}%`],
        ['Size', view.size === undefined ? amountText(view) || '–' : sizeText(view.size)],
        ...(status === 'active' ? running : [['Uploaded', sizeText(uploadedBytes)]]),
      ])
    },
  }
}

function limitChoice(gid: string): Part<DownloadDetail> {
  const select = h('select')
  const element = h('label.limit', 'Limit', select)
  select.onchange = () => act('aria2.changeOption', gid, { 'max-download-limit': select.value })
  let shown: number | undefined
  return {
    element,
    update({ downloadLimit, status }) {
      element.hidden = !['active', 'waiting', 'paused'].includes(status)
      if (downloadLimit === shown) return
      shown = downloadLimit
      const rates = [...new Set([...LIMITS, downloadLimit])].sort((a, b) => a - b)
      select.replaceChildren(
        ...rates.map((rate) => new Option(rate ? speedText(rate) : 'None', String(rate))),
      )
      select.value = String(downloadLimit)
    },
  }
}

function detail(view: DownloadDetail): Part<DownloadDetail> {
  const title = h('h2.name')
  const meaning = h('span.muted')
  const urn = h('code')
  const path = h('code')
  const failure = h('p.notice.bad')
  const noteLines = h('p.muted')
  const notes = h('details.notes', h('summary', 'Notes'), noteLines)
  const video = Object.assign(h('video'), { controls: true, autoplay: true, hidden: true })
  const copy = button('', () => void copyLink(view.link!), icon('copy'), 'Copy link')
  const start = (): void => void Object.assign(video, { src: `.${view.streamPath}`, hidden: false })
  const play = button('', start, icon('play'), 'Play')
  const back = Object.assign(h('a.back', icon('back'), 'Queue'), { href: '#downloads' })
  const sha256 = h('code')
  const badge = verifiedBadge()
  const limit = limitChoice(view.gid)
  const charts = [
    figures(),
    fileChoice(view.gid),
    setFiles(view.gid),
    segmentMap(),
    speedPlot(),
    sourceTable(),
  ]
  const fact = (label: string, value: HTMLElement): HTMLElement => h('div', h('dt', label), h('dd', value))
  return {
    element: h(
      'div',
      back,
      h(
        'header',
        h('div.line', title, h('div.actions', limit.element, play, copy)),
        h('p.how', badge.element, meaning),
      ),
      failure,
      video,
      ...charts.map(({ element }) => element),
      h('dl.about', fact('SHA-256', sha256), fact('Root', urn), fact('File', path)),
      notes,
    ),
    update(now) {
      view = now
      setText(title, view.name)
      setText(meaning, verificationOf(view)?.meaning ?? '')
      showText(failure, view.error?.message)
      for (const [element, text] of [
        [sha256, view.sha256],
        [urn, view.urn],
        [path, view.path],
      ] as const) {
        setText(element, text ?? '')
        element.closest('div')!.hidden = !text
      }
      notes.hidden = view.notes.length === 0
      setText(noteLines, view.notes.join('\n'))
      copy.hidden = !view.link
      play.hidden = !view.streamPath || !PLAYABLE.test(view.name)
      for (const part of [badge, limit, ...charts]) part.update(view, 0)
    },
  }
}

const show = keyedList(byId('detail'), (view: DownloadDetail) => view.gid, detail)

/** False if there is no such download. */
export async function showDetail(gid: string | undefined): Promise<boolean> {
  try {
    show(gid ? [await call<DownloadDetail>('rootget.getDownload', gid)] : [])
    return gid !== undefined
  } catch (error) {
    // It has been removed since it was listed.
    if (!(error instanceof Refusal)) throw error
    return false
  }
}
