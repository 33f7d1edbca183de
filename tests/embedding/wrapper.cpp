// What bcimod.hpp adds to bcimod.h. Takes a cmac model and a recording of six trials.
#include <bcimod.hpp>

#include "expect.h"
#include "recording.h"

template <class Call>
static bcimod_status thrown(Call call) {
    try {
        call();
    } catch (const bcimod::Error &error) {
        return error.status();
    }
    return BCIMOD_OK;
}

template <class Call>
static std::string message(Call call) {
    try {
        call();
    } catch (const bcimod::Error &error) {
        return error.what();
    }
    return "";
}

int main(int argc, char **argv) {
    EXPECT(argc == 3);
    recording run = recording_read(argv[2]);
    const bcimod_block whole = recording_block(&run, 0, run.samples);
    REFUSED(FILE, thrown([] { bcimod::Decoder absent("no/such/model"); }));
    EXPECT(message([] { bcimod::Decoder absent("no/such/model"); }) ==
           "cannot open no/such/model: No such file or directory");
    EXPECT(message([&] { bcimod::Decoder text(argv[2]); }) ==
           std::string("cannot open ") + argv[2] + ": " +
               bcimod_error_text(nullptr, BCIMOD_ERROR_NOT_A_MODEL));

    bcimod::Decoder decoder(argv[1]);
    EXPECT(message([&] { decoder.save("no/such/model"); }) ==
           "cannot write no/such/model: No such file or directory");
    const std::vector<unsigned char> fresh = decoder.state();
    REFUSED(TRUNCATED, thrown([&] { bcimod::Decoder cut(fresh.data(), fresh.size() - 1); }));
    REFUSED(SIZE, thrown([&] { decoder.set_input(run.sfreq, {}); }));
    REFUSED(VALUE, thrown([&] { decoder.set_clock(7); }));
    decoder.pause();
    EXPECT(decoder.process(whole).trials.size() == 6 && decoder.state() == fresh);
    decoder.resume();
    decoder.process(whole);

    bcimod::Decoder copy = decoder.clone();
    EXPECT(decoder.feedback_error(0.9) && !decoder.feedback_error(0.9));
    EXPECT(copy.feedback_label(1, 11) && copy.state() != decoder.state());
    bcimod::Decoder moved = std::move(copy);
    REFUSED(NULL, thrown([&] { copy.info(); }));
    REFUSED(NULL, thrown([&] { copy.process(whole); }));
    moved.reset();
    EXPECT(moved.state() == fresh);

    std::vector<bcimod_event> cues;  // more trials than the wrapper has room for at first
    for (int64_t i = 0; i < 300; i++) cues.push_back({10 * i, "trial"});
    bcimod_block crowded = whole;
    crowded.events = cues.data();
    crowded.event_count = 300;
    const bcimod::Trials trials = moved.process(crowded).trials;
    EXPECT(trials.size() == 300 && trials.end()[-1].id == 299);
    EXPECT(moved.cue() == -1 && moved.cue(44) == -1);
    REFUSED(TRIAL, thrown([&] { moved.cue(43); }));
    EXPECT(moved.control(1) != 0 && moved.control(0) * moved.control(1) < 0);
    REFUSED(VALUE, thrown([&] { moved.control(2); }));

    moved.set_supervised(true);
    moved.set_control(0, 0);
    moved.new_run();
    moved.process(whole);
    EXPECT(moved.cue() >= 0 && moved.control(1) == 0 && !moved.feedback_error(0.9));

    recording_free(&run);
    puts("ok");
}
