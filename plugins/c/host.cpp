// A C++ host: decodes recordings, prints each trial, and saves what it has learned.
// CMakeLists.txt builds it.
#include <bcimod.hpp>
#include <iostream>

#include "recording.h"

static const int64_t block_samples = 16;

static void play(bcimod::Decoder &decoder, recording &run) {
    decoder.set_input(run.sfreq, std::vector<std::string>(run.names, run.names + run.channels));
    decoder.new_run();
    for (int64_t start = 0; start < run.samples; start += block_samples) {
        const bcimod::Output out = decoder.process(recording_block(&run, start, block_samples));
        // Here out.decision.score would move the cursor, if out.decision.ok.
        for (const bcimod_trial &trial : out.trials) {
            const int32_t label = trial.decision.label;
            std::cout << trial.id << '\t' << (label < 0 ? "-" : decoder.info().classes[label])
                      << '\t' << trial.decision.score << '\n';
        }
    }
}

int main(int argc, char **argv) {
    if (argc < 4) {
        std::cerr << "usage: cpp_host MODEL ADAPTED_MODEL RECORDING...\n";
        return 2;
    }
    std::cout.precision(17);
    try {
        bcimod::Decoder decoder(argv[1]);
        for (int i = 3; i < argc; i++) {
            recording run = recording_read(argv[i]);
            std::unique_ptr<recording, void (*)(recording *)> owner(&run, recording_free);
            play(decoder, run);
        }
        decoder.save(argv[2]);
    } catch (const bcimod::Error &error) {
        std::cerr << error.what() << '\n';
        return 2;
    }
    return 0;
}
