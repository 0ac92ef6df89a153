package wav

import "math"

// The low-pass filter is a sinc under a Blackman window.
const (
	crossings = 24   // of zero, on each side
	steps     = 256  // of the table, between two crossings
	passBand  = 0.91 // the cut-off, as a part of the highest frequency that both rates hold
)

func kernel() []float64 {
	table := make([]float64, crossings*steps+1)
	table[0] = 1
	for i := 1; i < len(table); i++ {
		x := math.Pi * float64(i) / steps
		table[i] = math.Sin(x) / x * (0.42 + 0.5*math.Cos(x/crossings) + 0.08*math.Cos(2*x/crossings))
	}
	return table
}

// resample converts to [Rate]. Without the filter, sound above 4 kHz would fold into the speech.
func resample(in []float32, rate int) []int16 {
	out := make([]int16, (int64(len(in))*Rate+int64(rate)-1)/int64(rate))
	if rate == Rate {
		for i, s := range in {
			out[i] = quantize(float64(s))
		}
		return out
	}
	table, stride := kernel(), float64(rate)/Rate
	scale := passBand * min(1, 1/stride)
	reach := crossings / scale
	for i := range out {
		centre, sum := float64(i)*stride, 0.0
		for j := max(0, int(math.Ceil(centre-reach))); j <= min(len(in)-1, int(centre+reach)); j++ {
			sum += float64(in[j]) * table[int(math.Abs(float64(j)-centre)*scale*steps+0.5)]
		}
		out[i] = quantize(sum * scale)
	}
	return out
}

func quantize(s float64) int16 {
	return int16(max(math.MinInt16, min(math.Round(s*(1<<15)), math.MaxInt16)))
}
