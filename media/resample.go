package media

import (
	"fmt"
	"math"
)

// The sampling rates that a [Resampler] takes, in hertz.
const (
	MinRate = 4000
	MaxRate = 384000
)

// The low-pass filter is a sinc under a Blackman window.
const (
	filterCrossings = 24   // of zero, on each side
	filterSteps     = 256  // of the table, between two crossings
	filterPassBand  = 0.91 // the cut-off, as a part of the highest frequency that both rates hold
)

// A Resampler changes the sampling rate of one channel, piece by piece. It filters, so sound
// that the lower rate cannot hold does not fold into the speech. The filter looks about 3 ms
// ahead at 8 kHz, and less at higher rates.
type Resampler struct {
	from, to int64
	table    []float32
	step     float64 // through the table, from one input sample to the next
	reach    int64   // of the filter on each side, in input samples

	held  []int16 // the input that is still needed
	first int64   // the number of held[0] in the input
	made  int64   // output samples so far
}

// NewResampler returns one between two rates from [MinRate] to [MaxRate]. With equal rates it copies.
func NewResampler(from, to int) (*Resampler, error) {
	if min(from, to) < MinRate || max(from, to) > MaxRate {
		return nil, fmt.Errorf("media: cannot resample from %d to %d Hz; want %d to %d Hz", from, to, MinRate, MaxRate)
	}
	r := &Resampler{from: int64(from), to: int64(to)}
	if from == to {
		return r, nil
	}
	scale := filterPassBand * min(1, float64(to)/float64(from))
	r.step, r.reach = scale*filterSteps, int64(filterCrossings/scale)-1
	r.table = make([]float32, filterCrossings*filterSteps+2)
	r.table[0] = float32(scale)
	for i := 1; i < filterCrossings*filterSteps; i++ {
		x := math.Pi * float64(i) / filterSteps
		window := 0.42 + 0.5*math.Cos(x/filterCrossings) + 0.08*math.Cos(2*x/filterCrossings)
		r.table[i] = float32(scale * window * math.Sin(x) / x)
	}
	return r, nil
}

// Append takes the next samples, and appends as much of the result to dst as they settle.
func (r *Resampler) Append(dst, samples []int16) []int16 {
	if r.from == r.to {
		return append(dst, samples...)
	}
	r.held = append(r.held, samples...)
	dst = r.convert(dst, r.first+int64(len(r.held))-r.reach)
	if spent := r.made*r.from/r.to - r.reach - r.first; spent > 0 {
		r.held, r.first = append(r.held[:0], r.held[spent:]...), r.first+spent
	}
	return dst
}

// Flush appends the rest, as if silence followed, and starts afresh.
func (r *Resampler) Flush(dst []int16) []int16 {
	dst = r.convert(dst, r.first+int64(len(r.held)))
	r.held, r.first, r.made = r.held[:0], 0, 0
	return dst
}

// convert makes the output samples that lie before the input sample end.
func (r *Resampler) convert(dst []int16, end int64) []int16 {
	for ; r.made*r.from/r.to < end; r.made++ {
		whole := r.made*r.from/r.to - r.first
		centre := float64(whole) + float64(r.made*r.from%r.to)/float64(r.to)
		sum := 0.0
		for i := max(0, whole-r.reach); i <= min(int64(len(r.held))-1, whole+r.reach); i++ {
			at := math.Abs(float64(i)-centre) * r.step
			below, above := r.table[int(at)], r.table[int(at)+1]
			sum += float64(r.held[i]) * (float64(below) + float64(above-below)*(at-float64(int(at))))
		}
		dst = append(dst, clip(int(math.Round(sum))))
	}
	return dst
}

func clip(sample int) int16 { return int16(max(math.MinInt16, min(sample, math.MaxInt16))) }
