// @module-tag slow
// The right result is that of the same project without the plugin.
import { test } from 'vitest'
import { compareWithPlain, samplesIn } from '../support/samples'

test.for(await samplesIn('set-ups'))('%s', ([, sample]) => compareWithPlain(sample))
