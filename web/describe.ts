// How a download is put to the user.
import type { DownloadView } from '../src/daemon/views.js'
import { countText, durationText, sizeText, speedText } from '../src/util/format.js'
import { icon } from './controls.js'
import { h, type Part } from './dom.js'

const VERIFIED = {
  segments: {
    label: 'Verified by segment',
    tone: 'good',
    meaning: 'Each segment is checked against a trusted hash before it is written.',
  },
  whole: {
    label: 'Verified as a whole',
    tone: 'info',
    meaning: 'All of the file has matched a trusted hash.',
  },
  wholeLater: {
    label: 'To be verified when whole',
    tone: 'info',
    meaning: 'The file gets its name only once all of it matches a trusted hash.',
  },
  none: {
    label: 'Not verified',
    tone: 'warn',
    meaning:
      'No hash was given, so the file is whatever its sources send. Compare its SHA-256 with the one on its download page.',
  },
} as const

/** A hash of the whole says nothing until the download is complete. */
export function verificationOf({
  verified,
  status,
}: DownloadView): (typeof VERIFIED)[keyof typeof VERIFIED] | undefined {
  if (verified !== 'whole' || status === 'complete') return verified && VERIFIED[verified]
  return status === 'error' || status === 'removed' ? undefined : VERIFIED.wholeLater
}

export function verifiedBadge(): Part<DownloadView> {
  const element = h('span')
  let shown: string | undefined
  return {
    element,
    update(view) {
      const verification = verificationOf(view)
      element.hidden = !verification
      if (!verification || verification.label === shown) return
      const { label, tone, meaning } = verification
      shown = label
      Object.assign(element, { className: `badge ${tone}`, title: meaning })
      element.replaceChildren(icon(view.verified === 'none' ? 'warning' : 'shield'), label)
    },
  }
}

const STATES = {
  waiting: 'Waiting',
  paused: 'Paused',
  complete: 'Complete',
  error: 'Failed',
  removed: 'Removed',
  active: 'Downloading',
  connecting: 'Connecting',
  checking: 'Checking',
  downloading: 'Downloading',
  finishing: 'Finishing',
  done: 'Finishing',
  failed: 'Stopping',
}

export const stateText = ({ status, phase }: Pick<DownloadView, 'status' | 'phase'>): string =>
  STATES[phase ?? status]

export const downloadsText = (count: number): string =>
  `${count.toLocaleString()} ${count === 1 ? 'download' : 'downloads'}`

export function amountText({ status, size, completedBytes }: DownloadView): string {
  if (size === undefined) return completedBytes > 0 ? sizeText(completedBytes) : ''
  if (status === 'complete' || completedBytes === 0) return sizeText(size)
  return `${sizeText(completedBytes)} of ${sizeText(size)}`
}

export function summaryText(view: DownloadView): string {
  const { phase, speed, secondsLeft, listedCount } = view
  if (listedCount !== undefined)
    return `A set of ${countText(listedCount, 'file')}, each a download of its own`
  const parts =
    phase === 'downloading'
      ? [amountText(view), speedText(speed), secondsLeft !== undefined && `${durationText(secondsLeft)} left`]
      : [stateText(view), amountText(view)]
  return parts.filter(Boolean).join(' · ')
}
