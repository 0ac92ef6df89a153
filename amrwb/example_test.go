package amrwb_test

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

// talk sends what the microphone gives, 320 samples every 20 ms.
func talk(k *client.Call, microphone <-chan []int16) error {
	encoder, err := amrwb.NewEncoder()
	if err != nil {
		return err // it says what to install
	}
	defer encoder.Close()
	encoder.DTX = true
	for samples := range microphone {
		frame, err := encoder.Encode(samples, k.Limits().Mode)
		if err != nil {
			return err
		}
		if err := k.SendAMRWB(frame); err != nil && !errors.Is(err, client.ErrMode) { // a new offer may overtake a frame
			return err
		}
	}
	return nil
}

func ExampleEncoder() {
	var k *client.Call // one in which the user has the floor
	if err := talk(k, make(chan []int16)); err != nil {
		log.Fatal(err)
	}
}

// listen plays a call's speech, which comes from [client.Call.Audio].
func listen(speech <-chan client.Audio, speaker func(samples []int16) (more bool)) error {
	var buffer media.JitterBuffer
	mixer := amrwb.NewMixer()
	defer mixer.Close()
	turns := time.Tick(media.FrameDuration)
	for {
		select {
		case audio, open := <-speech:
			if !open {
				speech = nil // play what is held
			} else if err := buffer.Put(audio.Arrival()); err != nil {
				log.Print(err)
			}
		case now := <-turns:
			samples := make([]int16, media.FrameSamples)
			if err := mixer.Mix(samples, buffer.Next(now)); err != nil || !speaker(samples) {
				return err
			}
		}
	}
}

// The mixer plays either codec. This packet is PCMU, so that the example runs without the libraries.
func ExampleNewMixer() {
	speech := make(chan client.Audio, 1)
	speech <- client.Audio{Arrived: time.Now(), Marker: true, PCMU: slices.Repeat([]byte{0xce}, 160)}
	err := listen(speech, func(samples []int16) bool {
		if samples[200] != 0 {
			fmt.Println(len(samples), "samples at a level of", samples[200]/100*100)
		}
		return samples[200] == 0
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: 320 samples at a level of 900
}
