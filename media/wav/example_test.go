package wav_test

import (
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

// A µ-law file at 8 kHz is made ready for an AMR-WB encoder.
func Example() {
	file := []byte("RIFF\x28\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x07\x00\x01\x00\x40\x1f\x00\x00\x40\x1f\x00\x00\x01\x00\x08\x00" +
		"data\x04\x00\x00\x00\xff\xce\xff\x4e")
	samples, rate, err := wav.Decode(file)
	if err != nil {
		log.Fatal(err)
	}
	resampler, err := media.NewResampler(rate, media.AMRWBClockRate)
	if err != nil {
		log.Fatal(err)
	}
	wide := resampler.Flush(resampler.Append(nil, samples))
	fmt.Println(samples, "at", rate, "Hz become", len(wide), "samples")
	// Output: [0 988 0 -988] at 8000 Hz become 8 samples
}
