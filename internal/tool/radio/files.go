package radio

import (
	"errors"
	"io"
	"math"
	"os"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

// A speechFile takes talk bursts one after the other.
type speechFile interface {
	begin(call.Codec) error
	write(client.Audio) error
	io.Closer
}

type awbFile struct{ *os.File }

func newAWBFile(file *os.File) (awbFile, error) {
	_, err := file.WriteString(media.AWBHeader)
	return awbFile{file}, err
}

func (awbFile) begin(call.Codec) error { return nil }

func (f awbFile) write(a client.Audio) error {
	data, err := media.AppendAWB(nil, a.Frames...)
	if err == nil {
		_, err = f.Write(data)
	}
	return err
}

// maxRewrite is two minutes at 8 kHz. Rewriting more would hold up the speech that goes on arriving.
const maxRewrite = 120 * media.PCMUClockRate

// A wavFile has the rate of its first speech. When AMR-WB follows PCMU, it is rewritten at 16 kHz.
type wavFile struct {
	file          *os.File
	writer        *wav.Writer
	rate, samples int

	// Of the burst:
	decoder   *amrwb.Decoder
	resampler *media.Resampler
}

func newWAVFile(file *os.File, rate int) (*wavFile, error) {
	writer, err := wav.NewWriter(file, rate)
	return &wavFile{file: file, writer: writer, rate: rate}, err
}

func (f *wavFile) begin(codec call.Codec) error {
	err := f.endBurst()
	rate := rateOf(codec)
	if err == nil && (f.samples == 0 && rate != f.rate || rate > f.rate && f.samples <= maxRewrite) {
		err = f.rewrite(rate)
	}
	if err == nil && codec == call.AMRWB {
		f.decoder, err = amrwb.NewDecoder()
	}
	if err == nil {
		f.resampler, err = media.NewResampler(rate, f.rate)
	}
	return err
}

func (f *wavFile) rewrite(rate int) error {
	data, err := io.ReadAll(io.NewSectionReader(f.file, 0, math.MaxUint32))
	if err != nil {
		return err
	}
	samples, _, err := wav.Decode(data)
	if err != nil {
		return err
	}
	resampler, err := media.NewResampler(f.rate, rate)
	if err != nil {
		return err
	}
	samples = resampler.Flush(resampler.Append(nil, samples))
	if f.writer, err = wav.NewWriter(f.file, rate); err != nil {
		return err
	}
	f.rate, f.samples = rate, 0
	return f.append(samples)
}

func (f *wavFile) write(a client.Audio) (err error) {
	samples := media.DecodePCMU(nil, a.PCMU)
	for _, frame := range a.Frames {
		if samples, err = f.decoder.Decode(samples, frame); err != nil {
			return err
		}
	}
	return f.append(f.resampler.Append(nil, samples))
}

func (f *wavFile) append(samples []int16) error {
	if len(samples) == 0 {
		return nil
	}
	f.samples += len(samples)
	return f.writer.Write(samples)
}

func (f *wavFile) endBurst() (err error) {
	if f.decoder != nil {
		err = f.decoder.Close()
	}
	if f.resampler != nil {
		err = errors.Join(err, f.append(f.resampler.Flush(nil)))
	}
	f.decoder, f.resampler = nil, nil
	return err
}

func (f *wavFile) Close() error { return errors.Join(f.endBurst(), f.file.Close()) }
